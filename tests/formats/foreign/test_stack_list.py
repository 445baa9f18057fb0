import numpy as np
import pytest
from formats.samples import images, save, save_mrc

from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.describe import describe
from smhdenoise.formats.inputs.particles import open_particles


@pytest.fixture
def folder(tmp_path):
    save_mrc(tmp_path / "set/data_1.mrcs", images(5)[:3], pixel_size=2)
    save_mrc(tmp_path / "set/more/a b.mrcs", images(5)[3:], pixel_size=2)
    return tmp_path / "set"


@pytest.mark.parametrize("name", ["p.txt", "p.list"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    ["data_1.mrcs\nmore/a b.mrcs", '# chunks\r\n data_1.mrcs \r\n\r\n"{}/more/a b.mrcs"\r\n'],
)
def test_the_stacks_are_read_end_to_end(folder, name, encoding, text):
    path = save(folder / name, text.format(folder).encode(encoding))
    particles = open_particles([path])
    np.testing.assert_array_equal(particles.images.read(), images(5))
    assert particles.pixel_size == 2 and not particles.warnings and path in particles.files


def test_a_list_away_from_its_stacks(folder):
    path = save(folder.parent / "elsewhere/p.txt", "data_1.mrcs\n")
    assert describe([path], datadir=folder)["count"] == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n", "lists no stacks"),
        ("data_1.mrcs\n\nb.mrcs\n", "line 3: the stack 'b.mrcs' was not found"),
        ("data_1.mrcs\n./data_1.mrcs\n", "line 2: .* is on line 1 too"),
    ],
)
def test_unusable_lists(folder, text, message):
    with pytest.raises(InputError, match=message):
        open_particles([save(folder / "p.txt", text)])
