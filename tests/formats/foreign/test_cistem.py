import numpy as np
import pytest
from formats.samples import (
    assert_standard_reading,
    images,
    particle_columns,
    save,
    save_mrc,
    star_text,
)

from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.metadata import Metadata
from smhdenoise.formats.inputs.particles import open_particles


@pytest.fixture
def package(tmp_path):
    """Writes the particles of `samples.project` in cisTEM's form, with changes."""
    save_mrc(tmp_path / "a.mrc", images())
    twin = particle_columns()
    columns = {
        "PositionInStack": [1, 2, 3, 4],
        "AnglePsi": [1, 2, 3, 4],
        "AngleTheta": [10, 20, 30, 40],
        "AnglePhi": [5, 6, 7, 8],
        "XShift": [-2, -4, 6, 0],
        "YShift": [1, -3, -5, 0],
        "Defocus1": twin["rlnDefocusU"],
        "Defocus2": twin["rlnDefocusV"],
        "DefocusAngle": twin["rlnDefocusAngle"],
        "AssignedSubset": twin["rlnRandomSubset"],
    }
    shared = {"PixelSize": 2, "MicroscopeVoltagekV": 300, "MicroscopeCsMM": 2.7, "Score": 12.5}
    shared |= {"AmplitudeContrast": 0.1, "PhaseShift": 0, "StackFilename": "'a.mrc'"}

    def write(name="p.star", **changes):
        table = {
            f"cisTEM{k}": v if v is None or isinstance(v, list) else [v] * 4
            for k, v in (columns | shared | changes).items()
        }
        return save(tmp_path / name, star_text(**{"": table}))

    return write


def test_reads_as_the_same_particles_in_relion_do(package):
    particles = open_particles([package()])
    assert_standard_reading(particles)
    assert particles.angles[1].tolist() == [6, 20, 2] and not particles.warnings
    assert Metadata.from_bytes(particles.metadata).particles["cisTEMScore"][0] == b"12.5"


@pytest.mark.parametrize("absent", [None, "''"])
def test_a_stack_that_is_not_named_is_given_or_has_the_files_name(package, tmp_path, absent):
    star = package(StackFilename=absent)
    with pytest.raises(InputError, match=r"names no stack.*second input"):
        open_particles([star])
    assert_standard_reading(open_particles([tmp_path / "a.mrc", star]))
    beside = open_particles([package("a.star", StackFilename=absent)])
    assert_standard_reading(beside)
    assert "a.mrc" in beside.warnings[0]


@pytest.mark.parametrize(("written", "warned"), [(90, False), (np.pi / 2, True)])
def test_phase_shifts_in_either_unit(package, written, warned):
    particles = open_particles([package(PhaseShift=written)])
    np.testing.assert_allclose(particles.ctf["phase_shift"], 90)
    assert bool(particles.warnings) == warned


def test_unassigned_subsets_are_no_half_sets(package):
    particles = open_particles([package(AssignedSubset=-1)])
    assert particles.halves is None and not particles.warnings


def test_beam_tilt_and_image_shift_go_to_optics_groups(package):
    star = package(BeamTiltX=[0.5, 0.5, 0, 0], BeamTiltY=0, ImageShiftX=0.25, ImageShiftY=0)
    optics = Metadata.from_bytes(open_particles([star]).metadata).optics
    assert optics["rlnBeamTiltX"].numbers().tolist() == [0.5, 0]
    assert list(optics["rlnOddZernike"]) == [b"[0,1.570796327,0,0,0,0]"] * 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"PositionInStack": [1, 0, 2, 3]}, "row 2: cisTEMPositionInStack '0'"),
        ({"PositionInStack": [1, 2, 3, 5]}, "row 4: cisTEMPositionInStack.*past the end"),
        ({"PositionInStack": None}, "cisTEM's labels, but"),
        ({"Defocus1": [1e4, "x", 1e4, 1e4]}, "row 2: cisTEMDefocus1 'x'"),
        ({"MicroscopeCsMM": None}, "half a CTF.*lacks cisTEMMicroscopeCsMM"),
        ({"StackFilename": ["a.mrc", "''", "a.mrc", "a.mrc"]}, "row 2: cisTEMStackFilename"),
    ],
)
def test_faults_are_named_in_cistems_words(package, changes, message):
    with pytest.raises(InputError, match=message):
        open_particles([package(**changes)])
