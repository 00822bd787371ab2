from firedrake.petsc import PETSc
from slepc4py import SLEPc
import numpy as np
class DirectSearch:
    def __init__(self,pencil): self.p=pencil
    def find(self,wanted,known):
        p=self.p; ksp=p.solver(p.scale); K=ksp.getOperators()[0]
        eps=SLEPc.EPS().create(K.comm); eps.setOperators(K,p.M); eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        st=eps.getST(); st.setType('sinvert'); st.getKSP().setType('preonly'); pc=st.getKSP().getPC(); pc.setType('python'); pc.setPythonContext(Inv(ksp)); eps.setTarget(0); eps.setWhichEigenpairs(eps.Which.TARGET_MAGNITUDE)
        eps.setDimensions((wanted+1)//2 if p.paired else wanted); eps.setTolerances(1e-9)
        vs=[]
        for k in known: v=K.createVecRight(); v.array[:]=k; vs.append(v)
        if vs: eps.setDeflationSpace(vs)
        eps.solve(); x=K.createVecRight(); out=[]
        for i in range(eps.getConverged()): eps.getEigenvector(i,x); out.append(x.array_r.copy())
        return np.array(out)
def choose_search(p,count): return DirectSearch(p)

class Inv:
    def __init__(s,k): s.k=k
    def apply(s,pc,x,y): s.k.solve(x,y)
