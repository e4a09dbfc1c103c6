"""Where things are kept: a path on this machine, or an `s3://` address.

An address may travel as a plain `Path`, through options and a flow's parameters, which spells it
`s3:/bucket/key`. Whatever reads or writes a place that may be an address calls `locate` first.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from cohem.errors import InputError

_ADDRESS = re.compile(r"(s3a?|gs|gcs|az|abfss?|hdfs|https?|s?ftp|file):(?:/+(.*))?", re.DOTALL)
# Other processes write there too, so a listing must not be remembered. To fetch an object in
# parts would double the requests, by asking for its size first.
S3_OPTIONS: dict[str, Any] = {"use_listings_cache": False, "max_concurrency": 1}
_CREDENTIALS = "check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
_reached: set[str] = set()


def _parsed(path: object) -> re.Match[str] | None:
    return _ADDRESS.fullmatch(str(path).replace(os.sep, "/"))


def is_address(path: object) -> bool:
    return _parsed(path) is not None


def locate(path: Path | str) -> Path:
    """A path to read and write through. For an address it is a `UPath`, which acts like one."""
    if not (parsed := _parsed(path)):
        return Path(path)
    if parsed[1] != "s3":
        raise InputError(path, "cohem reads no address of this kind; give a path, or s3://...")
    bucket, _, key = (parsed[2] or "").partition("/")
    if not bucket:
        raise InputError(path, "name a bucket, as in s3://BUCKET/NAME")
    from upath import UPath

    located = UPath(f"s3://{bucket}/{key}", **S3_OPTIONS)
    if bucket not in _reached:
        _check_bucket(located, bucket, key)
        _reached.add(bucket)
    return cast(Path, located)


def local_path(path: Path | str, user: str) -> Path:
    """For what needs a real file system: locks, a database, files that are added to."""
    if is_address(path):
        raise InputError(path, f"{user} takes no address here; give a path on this machine")
    return Path(path)


def absolute(path: Path) -> Path:
    """The same place for a process with another working folder."""
    return Path(str(path)) if is_address(path) else path.resolve()


def beside(folder: Path, name: Path | str) -> Path:
    """What a file in `folder` means by a name that it holds."""
    return Path(name) if is_address(name) else folder / name


def file_system_and_key(path: Path) -> tuple[Any, str]:
    """The fsspec file system of an address, and the address as that spells it."""
    located: Any = locate(path)
    return located.fs, located.path.rstrip("/")


def files_under(folder: Path) -> list[str]:
    """Every file in a folder and below it, by its relative name, in order."""
    if is_address(folder):
        storage, key = file_system_and_key(folder)
        found = storage.find(key)
        return sorted(name[len(key) + 1 :] for name in found if name.startswith(f"{key}/"))
    return sorted(
        Path(parent, name).relative_to(folder).as_posix()
        for parent, _, names in os.walk(folder, followlinks=True)
        for name in names
    )


def is_storage_failure(error: BaseException) -> bool:
    """Whether an error is the object store's. s3fs turns only some of those into an `OSError`."""
    origins = (type(e).__module__.partition(".")[0] for e in (error, error.__cause__))
    return any(origin in ("botocore", "aiobotocore") for origin in origins)


@contextmanager
def storage_failures_as_os_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError) or not is_storage_failure(error):
            raise
        raise OSError(None, str(error), str(path)) from error


def _check_bucket(located: Any, bucket: str, key: str) -> None:
    """Without this, a wrong key or endpoint would pass for a file that is not there."""
    from botocore import exceptions

    try:
        located.fs.call_s3("list_objects_v2", Bucket=bucket, Prefix=key, MaxKeys=1)
    except FileNotFoundError:
        fault = f"there is no bucket {bucket}; create it, or check AWS_ENDPOINT_URL"
    except exceptions.ParamValidationError:
        fault = f"{bucket!r} is not a bucket's name; write s3://BUCKET/NAME"
    except (exceptions.ConnectionError, exceptions.HTTPClientError, ValueError) as error:
        fault = f"cannot reach the object store ({error}); check AWS_ENDPOINT_URL"
    except (OSError, exceptions.BotoCoreError, exceptions.ClientError) as error:
        fault = f"the object store gives no access ({error}); {_CREDENTIALS}"
    else:
        return
    raise InputError(located, fault)
