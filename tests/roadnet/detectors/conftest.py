import pytest

from roadnet.detectors.options import ReadingOptions
from roadnet.detectors.readings import read_readings

LINKS = "link_id,length,lanes,free_speed|b,9,1,60|a,2000,3,100"


@pytest.fixture
def read(tmp_path):
    """`|` parts the rows. `with_links` is True for a table of lengths and lanes, or the text of another."""

    def read(text, encoding="utf-8", link_ids=None, with_links=False, **options):
        (tmp_path / "readings.csv").write_text(text.replace("|", "\n") + "\n", encoding)
        if with_links:
            options["links"] = tmp_path / "links.csv"
            options["links"].write_text((LINKS if with_links is True else with_links).replace("|", "\n") + "\n")
        return read_readings(tmp_path / "readings.csv", ReadingOptions(**options), link_ids)

    return read
