from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from qiskit.providers.exceptions import QiskitBackendNotFoundError

from qiskit_cluster.cli.backends import find_backend
from qiskit_cluster.errors import InputError


@pytest.fixture(autouse=True)
def service(monkeypatch):
    service = Mock()
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", service)
    return service


@pytest.mark.parametrize("name", ["FakeOurenseV2", "fake_ourense", "FAKE_OURENSE", "fakeourensev2"])
def test_spellings_of_a_fake(service, name):
    assert find_backend(name).name == "fake_ourense"
    service.assert_not_called()


def test_a_mistyped_fake(service):
    with pytest.raises(InputError, match=r"Did you mean fake_ourense\?"):
        find_backend("fake_orense")
    service.assert_not_called()


def test_a_device_of_the_account(service):
    service().backend.side_effect = {"ibm_fez": "the device"}.get
    assert find_backend("IBM_Fez") == "the device"


def test_a_device_that_the_account_lacks(service):
    service().backend.side_effect = QiskitBackendNotFoundError()
    service().backends.return_value = [SimpleNamespace(name="ibm_fez")]
    with pytest.raises(InputError, match=r"no device 'ibm_fes'\. It has ibm_fez"):
        find_backend("ibm_fes")


def test_no_account(service):
    service.side_effect = RuntimeError("Unable to find account.")
    with pytest.raises(InputError, match=r"Unable to find account.*save_account.*fake_ourense"):
        find_backend("ourense")
