import jax
import pytest


@pytest.fixture
def traces():
    """The names of the functions that are traced or compiled."""
    seen = []

    def listen(event, seconds, **about):
        if event.endswith(("jaxpr_trace_duration", "backend_compile_duration")):
            seen.append(about.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
