"""The main program of a child process: it answers calls to the functions of the script that its argument names.

Requests are pickled on stdin, and replies on the original stdout. Whatever a library prints goes to stderr.
"""

import os
import pickle
import runpy
import sys


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    functions = None
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        name, arguments = pickle.load(sys.stdin.buffer)
        try:
            functions = functions or runpy.run_path(sys.argv[1])
            reply = "done", functions[name](*arguments)
        except ValueError as error:
            reply = "refused", str(error)
        except Exception as error:
            reply = "failed", str(error)[:200] or type(error).__name__
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    main()
