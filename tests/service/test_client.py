import subprocess
import sys

import pytest

from requited_service import Client, ServiceError
from tests.support.servers import free_port


def test_the_client_names_an_unreachable_service():
    with (
        Client(f"http://127.0.0.1:{free_port()}", retries=0) as client,
        pytest.raises(ServiceError, match="reach"),
    ):
        client.model()


def test_the_client_imports_no_server_library():
    script = (
        "import sys; from requited_service import Client; assert not {'faiss', 'fastapi'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
