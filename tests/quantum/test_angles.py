"""Gates with angles take a short cut to their channels, which must be QuTiP's."""

import numpy as np
import pytest
import qutip

from agentqdc.quantum import channels, gates


@pytest.mark.parametrize("name", [name for name, rule in gates.GATES.items() if rule.angles])
def test_the_channel_is_that_of_qutips_superoperator(name):
    for values in ([0.0] * 3, [np.pi / 2] * 3, [-7.3, 0.4, 2.1]):
        angles = tuple(values[: gates.GATES[name].angles])
        unitary = gates.unitary(name, angles)
        expected = channels.from_superoperator(qutip.to_super(unitary))
        np.testing.assert_allclose(gates.matrix(name, angles), unitary.full(), rtol=0, atol=1e-15)
        np.testing.assert_allclose(channels.gate(name, angles).tensor, expected.tensor, rtol=0, atol=1e-15)
