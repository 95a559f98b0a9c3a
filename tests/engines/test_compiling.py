"""A first large run says that it is compiling."""

import sys

from agentqdc.engines import jit


def test_a_terminal_is_told_once(monkeypatch, capsys):
    def double(number):
        return 2 * number

    double.__module__ = jit.__name__
    notice = jit._Notice()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    kernel = jit.numba.njit(double)
    with jit.event.install_listener("numba:compile", notice):
        monkeypatch.setattr(jit._Notice, "_given", True)  # silences the standing listener
        notice._given = False
        assert (kernel(2), kernel(0.5)) == (4, 1.0)
    assert capsys.readouterr().err.count("Compiling the kernels") == 1
