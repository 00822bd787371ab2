"""The formats that optional libraries read, as those libraries write them."""

import gzip

import nibabel
import numpy as np
import pytest
from helpers import potato
from nibabel.gifti import GiftiDataArray, GiftiImage

import firedrake_blowup as fb
from firedrake_blowup.inputs.files import extras, read_polygons
from firedrake_blowup.inputs.repair.checking import checked_surface

V, F = potato()


def assert_is_the_potato(path):
    surface = checked_surface(read_polygons(path))
    assert np.allclose(surface.corners, V[F], atol=1e-6) and len(surface.vertices) == len(V) and not surface.notes


def assert_is_truncated_if_cut(path):
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(fb.SurfaceError, match="is truncated"):
        read_polygons(path)


def gifti(**options):
    arrays = (V.astype(np.float32), "pointset"), (F.astype(np.int32), "triangle")
    return GiftiImage(darrays=[GiftiDataArray(*array, **options) for array in arrays]).to_bytes()


@pytest.mark.parametrize("options", [{}, {"encoding": "ASCII"}, {"encoding": "B64BIN", "ordering": "F"}], ids=str)
def test_gifti(tmp_path, options):
    (path := tmp_path / "a.surf.gii").write_bytes(gifti(**options))
    (tmp_path / "a.gii.gz").write_bytes(gzip.compress(gifti(**options)))
    assert_is_the_potato(path)
    assert_is_the_potato(tmp_path / "a.gii.gz")
    assert_is_truncated_if_cut(path)


@pytest.mark.parametrize("name", ["lh.white", "rh.sphere.reg", "inner_skull"])
def test_freesurfer(tmp_path, name):
    nibabel.freesurfer.write_geometry(tmp_path / name, V, F)
    assert_is_the_potato(tmp_path / name)
    assert_is_truncated_if_cut(tmp_path / name)


def test_data_on_a_brain_is_not_its_surface(tmp_path):
    nibabel.freesurfer.write_morph_data(tmp_path / "lh.thickness", V[:, 0])
    GiftiImage(darrays=[GiftiDataArray(V[:, 0].astype(np.float32))]).to_filename(tmp_path / "a.func.gii")
    for name, advice in (("lh.thickness", "lh.white"), ("a.func.gii", ".surf.gii")):
        with pytest.raises(fb.SurfaceError, match=f"give .*{advice}"):
            read_polygons(tmp_path / name)


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    (tmp_path / "a.gii").write_bytes(gifti())
    monkeypatch.setitem(extras.EXTRAS, "brain", ("not_installed",))
    with pytest.raises(fb.SurfaceError, match="extra 'brain'.*pip install not_installed"):
        read_polygons(tmp_path / "a.gii")
