"""Packing, encodings, limits, and damage of any kind, for every reader."""

import bz2
import gzip
import io
import lzma
import random
import zipfile
from contextlib import suppress

import hatanaka
import ncompress
import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast.files import opening as files
from ionocast.files.opening import list_files, open_file
from ionocast.files.reading import read_observations
from ionocast.files.summary import summarise
from tests.support.samples import observation_file, plain, text_samples

SAMPLES = text_samples()
RINEX = observation_file(epochs=60).encode()


def zipped(*members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, data in enumerate(members):
            archive.writestr(zipfile.ZipInfo(f"folder/{number}"), data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def gzipped(data):
    return gzip.compress(data, mtime=0)


def compact(data):
    return hatanaka.rnx2crx(data)


PACKINGS = {
    "gzip": gzipped,
    "two gzip streams": lambda data: gzipped(data[:999]) + gzipped(data[999:]),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "compress": lambda data: ncompress.compress(data),  # held directly, it is reported as leaked at exit
    "zip": zipped,
    "hatanaka": compact,
    "hatanaka in compress in zip": lambda data: zipped(ncompress.compress(compact(data))),
    "zip in gzip": lambda data: gzipped(zipped(data)),
}
SAVINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "latin-1": lambda text: text.replace("Bogota", "Bogotá").encode("latin-1"),
    "utf-8": lambda text: text.replace("Bogota", "Bogotá").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "trimmed": lambda text: "\n".join(map(str.rstrip, text.split("\n"))).encode(),
    "padded": lambda text: "".join(f"{line:82}\n" for line in text.splitlines()).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "blank lines around": lambda text: f"\n{text}\n\n".encode(),
    "end-of-file mark": lambda text: f"{text}\x1a".encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(data, name="Data.XYZ"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save


@pytest.mark.parametrize("packing", PACKINGS)
def test_every_packing_gives_the_same_observations(packing, saved, caplog):
    expected = plain(read_observations(saved(RINEX)))
    np.testing.assert_equal(plain(read_observations(saved(PACKINGS[packing](RINEX)))), expected)
    assert not caplog.records


@pytest.mark.parametrize("packing", PACKINGS)
def test_the_head_of_a_packed_file_is_the_files_head(packing, saved, monkeypatch):
    monkeypatch.setattr(files, "HEAD_BYTES", 600)
    assert open_file(saved(PACKINGS[packing](RINEX)), head_only=True).data[:400] == RINEX[:400]


@pytest.mark.parametrize("packing", ["plain", *PACKINGS])
def test_a_file_that_unpacks_past_the_limit_is_refused(packing, saved, monkeypatch):
    path = saved(PACKINGS.get(packing, bytes)(RINEX))
    monkeypatch.setattr(files, "LARGEST_FILE_BYTES", len(RINEX))
    assert open_file(path).data
    monkeypatch.setattr(files, "LARGEST_FILE_BYTES", len(RINEX) - 500)
    with pytest.raises(InputError, match=r"Data\.XYZ: .* more than the limit"):
        open_file(path)


def test_a_cut_off_download_keeps_its_start(saved, caplog):
    data = open_file(saved(gzipped(RINEX)[:-300])).data
    assert len(data) > len(RINEX) / 2
    assert RINEX.startswith(data)
    assert "Data.XYZ is cut off" in caplog.text


def test_bytes_after_a_gzip_stream_lose_nothing(saved):
    assert open_file(saved(gzipped(RINEX) + b"<html>")).data == RINEX


def test_a_failed_checksum_refuses_the_file(saved):
    stored = gzip.compress(RINEX, compresslevel=0)
    with pytest.raises(InputError, match="cannot be read: CRC"):
        open_file(saved(stored.replace(b"20001000.000", b"20001900.000")))


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "it is empty"), (b"<html>404</html>", "its format is not known"), (zipped(RINEX, RINEX), "holds 2 files")],
    ids=["empty", "web page", "archive"],
)
def test_a_file_of_no_use_is_refused_with_its_cause(data, cause, saved):
    with pytest.raises(InputError, match=f"Data.XYZ: .*{cause}"):
        read_observations(saved(data))


def test_folders_give_each_visible_file_once(tmp_path, saved):
    first, second, _ = saved(b"", "a"), saved(b"", "b"), saved(b"", ".hidden")
    assert list(list_files([second, tmp_path])) == [(second, True), (first, False)]
    with pytest.raises(InputError, match="absent: there is no such file"):
        list(list_files([tmp_path / "absent"]))


@pytest.mark.parametrize("sample", SAMPLES)
def test_however_text_was_saved_it_reads_the_same(sample, saved, caplog):
    text, read = SAMPLES[sample]
    expected = plain(read(saved(text.encode())))
    for name, save in SAVINGS.items():
        np.testing.assert_equal(plain(read(saved(save(text)))), expected, name)
        assert not caplog.records, name


def damaged(data, chance):
    for _ in range(chance.randint(1, 4)):
        at, other = (chance.randrange(len(data) + 1) for _ in range(2))
        lines = data.split(b"\n")
        line = chance.randrange(len(lines))
        word = chance.choice([b"nan", b"1E308", b"-1", b"999", b"  ", b"\n", b">", b"\xb2", b"\0", b"0", b".", b"_"])
        data = chance.choice([
            data[:at] + word + data[at + len(word) :],
            data[:at] + word + data[at + len(word) :],
            data[:at] + chance.randbytes(1) + data[at + 1 :],
            data[:at] + data[other : other + 90] + data[at:],
            data[:at] + data[at + chance.randrange(99) :],
            b"\n".join(lines[:line] + lines[line + 1 :]),
            data[: max(at, other)],
        ])  # fmt: skip
    return data


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sample", [*SAMPLES, *PACKINGS])
def test_damage_gives_a_result_or_a_refusal(sample, saved, rounds=60):
    chance, read_some = random.Random(sample), 0
    text, read = SAMPLES.get(sample, SAMPLES["rinex3"])
    data = PACKINGS[sample](RINEX) if sample in PACKINGS else text.encode()
    for _ in range(rounds // 3 if sample in PACKINGS else rounds):
        path = saved(damaged(data, chance))
        with suppress(InputError):
            read(path)
            summarise(path)
            read_some += 1
    assert read_some or sample in PACKINGS
