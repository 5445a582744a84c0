"""Remote files are found and fetched as local ones are, whatever the server does meanwhile."""

import os
import pickle
import traceback
import zipfile
from pathlib import Path

import pytest

from xsop.io import remote
from xsop.io.paths import find_files, full_name, inside

NAMES = ["a.nc", "b 1.nc", "c+%41.nc", ".hidden.nc", "notes.txt", "2020/01/d.nc", "2020/02/e.nc", "2021/01/d2.nc"]
PATTERNS = ["", "*.nc", "**/*.nc", "2020/*/*.nc", "202[01]/01/d*", "2020/**/*.nc", "b 1.nc", "2020/01", "c*.nc"]


def publish(folder, files, age=100):
    for name, data in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        os.utime(path, (path.stat().st_mtime - age,) * 2)


def read(path):
    with remote.local_copy(path) as copy:
        return Path(copy).read_bytes()


@pytest.mark.parametrize("pattern", PATTERNS)
def test_patterns_and_folders_mean_what_they_do_on_disk(web, s3, pattern):
    files = {name: name.encode() for name in NAMES}
    publish(web.site, files)
    with zipfile.ZipFile("all.zip", "w") as bundle:
        for name, data in files.items():
            bundle.writestr(name, data)
            s3.put(f"in/{name}", data)
    expected = [read(path) for path in find_files(f"site/{pattern}")]
    web.fail_one_in_ten(), s3.fail_one_in_ten()
    for place in (f"{web.url}/{pattern}", f"{s3.root}/in/{pattern}", f"zip://{pattern}::all.zip"):
        assert [read(path) for path in find_files(place, {"s3": s3.options})] == expected, place


@pytest.mark.parametrize("failure", [429, 503, "drop", "cut"])
def test_a_passing_failure_is_retried_and_a_lasting_one_is_told(web, failure):
    publish(web.site, {"a.nc": bytes(range(200))})
    (path,) = find_files(f"{web.url}/a.nc")
    web.reset(lambda *_: failure)
    with pytest.raises(remote.FetchError, match=r"a\.nc.*try 8") as caught:
        read(path)
    assert isinstance(failure, str) or str(failure) in str(caught.value)
    assert not isinstance(caught.value, ValueError | FileNotFoundError)
    web.reset(lambda *_: failure if len(web.requests) < 5 else None)
    assert read(path) == bytes(range(200))


def test_a_stream_without_a_length_is_held_against_the_size_of_the_file(web):
    publish(web.site, {"a.nc": bytes(200)})
    (path,) = find_files(f"{web.url}/a.nc")
    web.hidden = ("Content-Length",)
    web.reset(lambda *_: "cut" if len(web.requests) == 1 else None)
    assert read(path) == bytes(200)


def test_a_folder_that_fails_is_not_passed_over(web, s3):
    publish(web.site, {"2020/a.nc": b"a", "2021/b.nc": b"b"})
    s3.put("2020/a.nc", b"a"), s3.put("2021/b.nc", b"b")
    for server, root in ((web, web.url), (s3, s3.root)):
        server.reset(lambda _, path: 503 if "2021" in path else None)
        with pytest.raises(remote.FetchError, match="503"):
            find_files(f"{root}/*/*.nc", s3.options)


def test_a_refusal_is_not_retried_and_names_the_cure(web, s3):
    web.reset(lambda *_: 403), s3.reset(lambda *_: 403)
    for root, cure in ((web.url, "storage_options="), (s3.root, "anon=true")):
        with pytest.raises(remote.FetchError, match=f"403.*{cure}"):
            find_files(f"{root}/*.nc", s3.options)
    assert len(web.requests) == len(s3.requests) == 1


def test_a_page_in_place_of_a_file_is_no_file(web):
    publish(web.site, {"a.nc/index.html": b"<!DOCTYPE html><html>Back soon</html>"})
    with pytest.raises(remote.FetchError, match="web page"):
        read(find_files(f"{web.url}/a.nc")[0])


def test_a_signed_link_is_sent_as_it_is_and_never_shown(web):
    publish(web.site, {"rain 1.nc": b"rain", "s.zarr/zarr.json": b"{}"})
    query = "?X-Amz-Credential=AB%2Fcd&X-Amz-Signature=s3cr3t%3D"
    web.reset(lambda method, path: None if method == "GET" and path.endswith(query) else 403)
    link = f"{web.url}/rain%201.nc{query}".replace("://", "://me:s3cr3t@")
    (path,) = pickle.loads(pickle.dumps(find_files(link)))
    assert read(path) == b"rain" and f"{path} {path!r}" == f"{web.url}/rain 1.nc '{web.url}/rain 1.nc'"
    assert read(inside(find_files(f"{web.url}/s.zarr{query}")[0], "zarr.json")) == b"{}"
    for failure in (404, 503, "drop"):
        web.reset(lambda *_, failure=failure: failure)
        with pytest.raises(OSError) as caught:
            find_files(link)
        assert "s3cr3t" not in "".join(traceback.format_exception(caught.value))
    assert remote.redact(f"Cannot read {link}. Try.") == f"Cannot read {web.url}/rain%201.nc. Try."


def test_links_that_differ_in_their_queries_are_different_files(web):
    publish(web.site, {"get": b"x"})
    paths = find_files([f"{web.url}/get?id={k}" for k in (1, 2, 2)])
    assert len(set(paths)) == len(set(remote.stamps(paths))) == 2


def test_options_reach_the_urls_that_they_are_for(web):
    publish(web.site, {"a.nc": b"a", "open/b.nc": b"b"})
    words = ["anon=true", "headers.X-Key=1", f"{web.url}/open/.headers.X-Key=2", "s3.key=unused"]
    with remote.session(remote.parse_options(words)):
        for name, key in (("a.nc", "1"), ("open/b.nc", "2")):
            read(pickle.loads(pickle.dumps(full_name(f"{web.url}/{name}"))))
            assert web.headers["X-Key"] == key
    read(f"{web.url}/a.nc")
    assert "X-Key" not in web.headers
    with pytest.raises(remote.FetchError, match="no storage option 'haeders'"):
        find_files(web.url, {"haeders": {}})


@pytest.mark.parametrize("words", [["s3cr3t"], ["=s3cr3t"], ["a=1", "a.b=s3cr3t"]])
def test_a_malformed_option_is_refused_unseen(words):
    with pytest.raises(ValueError, match=r"^(?!.*s3cr3t)--storage-option"):
        remote.parse_options(words)


@pytest.mark.parametrize("hidden", [(), ("Last-Modified",)])
def test_a_stamp_tells_a_changed_file_of_the_same_size(web, hidden):
    web.hidden, stamps = hidden, []
    for data, age in ((b"old", 100), (b"new", 0)):
        publish(web.site, {"a.nc": data}, age)
        first, second = (find_files(f"{web.url}/*.nc")[0] for _ in range(2))
        assert remote.stamp(first) == remote.stamp(second) and read(first) == data
        stamps.append(remote.stamp(first))
    assert stamps[0] != stamps[1]


def test_listings_and_stamps_on_s3_are_fresh_and_agree(s3):
    stamps = []
    for k in range(3):
        s3.put(f"in/{k}.nc", b"x"), s3.put("in/0.nc", bytes([k]))
        s3.reset()
        paths = find_files(f"{s3.root}/in/*.nc", s3.options)
        stamps.append(remote.stamps(paths)[0])
        assert len(paths) == k + 1 and len(s3.requests) == 1
        assert remote.stamp(full_name(paths[0], s3.options)) == stamps[-1]
    assert len(set(stamps)) == 3


@pytest.mark.parametrize(("room", "most"), [(1e6, 1), (32e3, 1.55), (0, 2)])
def test_files_are_fetched_once_as_far_as_the_scratch_space_reaches(web, monkeypatch, room, most):
    monkeypatch.setenv("XSOP_SCRATCH_GB", str(room / 1e9))
    files = {f"{k}.nc": bytes([k]) * 1000 for k in range(48)}
    publish(web.site, files)
    with remote.session():
        paths = find_files(web.url)
        for _ in range(2):
            for path, data in zip(remote.fetched_ahead(paths), files.values(), strict=True):
                with remote.local_copy(path) as copy:
                    assert Path(copy).read_bytes() == data
                    held = {file.stat().st_ino for file in Path(copy).parent.glob("[0-9a-f]*")}
                    assert 1000 * len(held) <= room + 1000
        assert [path for part in remote.portions(paths) for path in part] == paths
    assert 48 <= len(web.gets(".nc")) <= 48 * most
    assert not Path(copy).parent.exists()


def test_a_file_never_gives_two_contents(web, monkeypatch):
    monkeypatch.setenv("XSOP_SCRATCH_GB", "0")
    publish(web.site, {"a.nc": b"old", "b.nc": b"b"})
    with remote.session():
        first, second = find_files(web.url)
        read(first)
        publish(web.site, {"a.nc": b"new"}, 50)
        assert read(first) == b"old"
        read(second)
        with pytest.raises(remote.FetchError, match="has changed"):
            read(first)
