"""A real S3 server for tests: SeaweedFS, on loopback only."""

import json
import os
import secrets
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.cluster.chart import tool

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class S3:
    env: dict[str, str]  # for a client that may write
    read_only_env: dict[str, str]
    bucket: str
    port: int
    pid: int


def free_ports(count):
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.socket()) for _ in range(count)]
        for probe in probes:
            probe.bind((LOOPBACK, 0))
        return [probe.getsockname()[1] for probe in probes]


@contextmanager
def seaweed(folder):
    """Serve an empty bucket, with its data and its log in `folder`."""
    weed = tool("weed")
    folder = Path(folder).resolve()
    (folder / "data").mkdir(parents=True, exist_ok=True)
    users = {"writer": ["Admin", "Read", "List", "Write"], "reader": ["Read", "List"]}
    keys = {user: secrets.token_hex(16) for user in users}
    identities = [
        {"name": user, "credentials": [{"accessKey": user, "secretKey": keys[user]}], "actions": actions}
        for user, actions in users.items()
    ]
    (folder / "s3.json").write_text(json.dumps({"identities": identities}))

    # Left alone, each gRPC port is its HTTP port plus 10000, which may be taken or out of range.
    flags = [f"{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")]
    ports = dict(zip(flags, free_ports(len(flags)), strict=True))
    command = [
        *(weed, "server", f"-dir={folder / 'data'}", f"-ip={LOOPBACK}", f"-ip.bind={LOOPBACK}"),
        *("-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-volume.max=50"),
        *("-s3", "-s3.port.iceberg=0", "-s3.config=s3.json"),
        *(f"-{flag}={port}" for flag, port in ports.items()),
    ]
    port = ports["s3.port"]
    with open(folder / "weed.log", "wb") as log:
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log, env={"HOME": str(folder)})
    try:
        writer, reader = (client_environment(port, user, keys[user]) for user in users)
        server = S3(writer, reader, "sysrisk-test", port, process.pid)
        make_bucket(server, lambda: process.poll() is None, (folder / "weed.log").read_text)
        yield server
    finally:
        process.kill()  # a graceful stop takes many seconds
        process.wait()
        for number in ports.values():
            for leftover in Path("/tmp").glob(f"seaweedfs-*-{number}.sock"):
                leftover.unlink(missing_ok=True)


def client_environment(port, user, key):
    return {
        "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{port}",
        "AWS_ACCESS_KEY_ID": user,
        "AWS_SECRET_ACCESS_KEY": key,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }


def make_bucket(server, is_running, log):
    """Returns once a write succeeds, which is a moment after the port opens."""
    from botocore.config import Config
    from botocore.exceptions import BotoCoreError, ClientError
    from botocore.session import Session

    client = Session().create_client(
        "s3",
        endpoint_url=server.env["AWS_ENDPOINT_URL"],
        region_name=server.env["AWS_DEFAULT_REGION"],
        aws_access_key_id=server.env["AWS_ACCESS_KEY_ID"],
        aws_secret_access_key=server.env["AWS_SECRET_ACCESS_KEY"],
        config=Config(retries={"total_max_attempts": 1}, read_timeout=10, proxies={}, defaults_mode="legacy"),
    )
    deadline = time.monotonic() + 90
    while is_running() and time.monotonic() < deadline:
        with suppress(BotoCoreError, ClientError):
            with suppress(client.exceptions.BucketAlreadyExists, client.exceptions.BucketAlreadyOwnedByYou):
                client.create_bucket(Bucket=server.bucket)
            client.put_object(Bucket=server.bucket, Key="probe", Body=bytes(4096))
            client.delete_object(Bucket=server.bucket, Key="probe")
            return
        time.sleep(0.2)
    pytest.fail(f"SeaweedFS did not start:\n{log()[-2000:]}")
