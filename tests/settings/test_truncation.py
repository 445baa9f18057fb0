"""`--truncation` has one range, and all of it works."""

import numpy as np
import pytest
from scipy import special

from smhdenoise import DiscBasis, InputError
from smhdenoise.basis.prolate import radial_functions
from smhdenoise.settings import OPTIONS, Settings

LARGEST = OPTIONS["truncation"].kind.high


def counts(bandlimit, truncation):
    return [len(rows) for rows in radial_functions(bandlimit, truncation, np.ones(1))]


def test_a_larger_value_keeps_fewer_functions_over_the_whole_range():
    values = [Settings(truncation=t).truncation for t in (5e-324, 1, 1e6, 1e7, 1e8, LARGEST)]
    sizes = [len(DiscBasis(48, "prolate", truncation=t).m) for t in values]
    assert np.all(np.diff(sizes) < 0) and sizes[-1] > 0


@pytest.mark.parametrize("bandlimit", [20, 50])
def test_the_rule_has_no_jump_where_its_computation_changes(bandlimit):
    assert counts(bandlimit, 1e6) == counts(bandlimit, 1.000001e6)


@pytest.mark.parametrize("m", [0, 1])
def test_the_rule_holds_where_the_concentration_rounds_to_one(m):
    c = 22
    leakage = np.pi * 2 ** (2 * m + 3) * c ** (m + 1) * np.exp(-2 * c) / special.factorial(m)
    threshold = leakage**-0.5  # of the first function, by the leading term for large c
    assert len(counts(c, 0.9 * threshold)) == m + 1
    if m:
        assert len(counts(c, 1.3 * threshold)) == m
    else:
        with pytest.raises(InputError, match="No prolate function"):
            counts(c, 1.3 * threshold)


@pytest.mark.parametrize("truncation", [0, -1, 2 * LARGEST, float("nan")])
def test_the_setting_and_the_basis_refuse_alike(truncation):
    with pytest.raises(InputError) as setting:
        Settings(truncation=truncation)
    with pytest.raises(InputError) as basis:
        DiscBasis(32, "prolate", truncation=truncation)
    assert str(basis.value) == str(setting.value)


def test_fourier_bessel_functions_ignore_it():
    assert np.array_equal(DiscBasis(32, truncation=1e12).m, DiscBasis(32).m)


@pytest.mark.parametrize("truncation", [1e-9, LARGEST])
def test_the_command_takes_both_ends(cli, tmp_path, truncation):
    cli("simulate", "-o", tmp_path, "-n", 40, "--box", 32, "--snr", 2)
    flags = ["--basis", "prolate", "--band", 1, "--diameter", 300, "--landmarks", 0]
    star, output = tmp_path / "particles.star", tmp_path / "spca.h5"
    cli("spca", star, "-o", output, *flags, "--truncation", truncation)
