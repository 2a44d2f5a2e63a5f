"""The cluster file: dask-jobqueue's YAML, with one more section for what that format does not say."""

import math
import re
from pathlib import Path
from typing import Annotated, Any

import yaml
from dask.utils import parse_bytes, parse_timedelta
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from ambient_dask.cluster.batch import walltime_seconds
from ambient_dask.errors import UsageError
from ambient_dask.settings.table import Table
from ambient_dask.settings.text import read_text

LEAST_MEMORY = 2**28  # bytes in which a process can at least start
DEFAULT_JOBS = 2
# Earlier and alternative names of dask-jobqueue's keys.
OLD_KEYS = {
    "project": "account",
    "partition": "queue",
    "extra": "worker_extra_args",
    "env_extra": "job_script_prologue",
    "job_extra": "job_extra_directives",
    "header_skip": "job_directives_skip",
}


def _one_line(text: str) -> str:
    if not text.strip().isprintable():
        raise ValueError("it should be one line of text")
    return text.strip()


def _word(text: str) -> str:
    if not re.fullmatch(r"[\w.,:@+/=-]+", text):
        raise ValueError("it should be one word, without spaces or quotes")
    return text


def _walltime(text: str) -> str:
    walltime_seconds(text)  # raises if SLURM could not read it
    return text


def _memory(text: str) -> str:
    if "," in text or parse_bytes(text) < LEAST_MEMORY:
        raise ValueError('it should be a size with its unit, such as "4GB" or "1.5GB", and at least 300MB')
    return text


def _seconds(value: Any) -> float:
    """A length of time as SLURM writes it, such as "10:00", or as dask does, such as "10m"."""
    try:
        if ":" in str(value):
            return walltime_seconds(value)
        return float(parse_timedelta(str(value)))
    except (KeyError, IndexError, ValueError):
        raise ValueError('it should be a length of time, such as "90s", "10m" or "12h"') from None


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


# Values end up in a batch script, where a line break or a space could start another directive.
Line = Annotated[str, AfterValidator(_one_line)]
Word = Annotated[Line, AfterValidator(_word)]
Listed = BeforeValidator(_as_list)
Lines = Annotated[tuple[Line, ...], Listed]
Walltime = Annotated[Line, AfterValidator(_walltime)]
Memory = Annotated[Line, AfterValidator(_memory)]
Seconds = Annotated[float, BeforeValidator(_seconds), Field(gt=0)]
Count = Annotated[int, Field(ge=1)]


class Section(Table):
    """A section of the file. Numbers are accepted as text, since YAML reads an account such as 1234 as a number."""

    model_config = ConfigDict(coerce_numbers_to_str=True)


class Request(Section):
    """What any job asks of SLURM."""

    queue: Word | None = None
    account: Word | None = None
    walltime: Walltime | None = None
    job_cpu: Count | None = None
    job_mem: Word | None = None
    job_extra_directives: Lines | None = None
    job_directives_skip: Lines | None = None


class Driver(Request):
    """The driver's job. Its queue, account, walltime and directives are by default those of the workers."""

    cores: Count = 1
    memory: Memory = "8GB"


class Slurm(Request):
    """The keys of dask-jobqueue for one job of workers."""

    cores: Count
    memory: Memory
    processes: Count | None = None
    """By default one per core. Each has one thread."""
    n_workers: Count | None = None
    name: Line | None = None
    """Accepted and not used: jobs are named after their output folder."""
    python: Line | None = None
    shebang: Line | None = None
    interface: Word | None = None
    nanny: bool = True
    death_timeout: Seconds = 60
    local_directory: Line | None = None
    log_directory: Line | None = None
    shared_temp_directory: Line | None = None
    worker_command: Word | None = None
    worker_extra_args: Lines = ()
    job_script_prologue: Annotated[tuple[str, ...], Listed] = ()
    scheduler_options: dict[str, Any] = Field(default_factory=dict)


class JobQueue(Section):
    """The section ``jobqueue``."""

    slurm: Slurm


class AmbientDaskSection(Section):
    """The section ``ambient-dask``."""

    jobs: Count | None = None
    """How many jobs of workers are kept in the queue."""
    tls: bool = True
    queue_timeout: Seconds = 86400
    """How long a run waits without any worker."""
    start_timeout: Seconds = 600
    """How long a running job may take to connect."""
    login_host: Word | None = None
    """The host through which ssh reaches the driver's node. By default the one on which `submit` was typed."""
    driver: Driver = Driver()


class ClusterFile(Section):
    """The file as a whole."""

    jobqueue: JobQueue
    ambient_dask: AmbientDaskSection = AmbientDaskSection()
    distributed: dict[str, Any] = Field(default_factory=dict)
    """Settings of dask, for the scheduler and the workers."""

    @property
    def slurm(self) -> Slurm:
        return self.jobqueue.slurm

    @property
    def processes(self) -> int:
        """Workers in one job."""
        return self.slurm.processes or self.slurm.cores

    def jobs(self, workers: int | None = None) -> int:
        """How many jobs to keep in the queue. The argument counts first, then the key `jobs`, then `n-workers`."""
        if workers:
            return math.ceil(workers / self.processes)
        if self.ambient_dask.jobs:
            return self.ambient_dask.jobs
        if self.slurm.n_workers:
            return math.ceil(self.slurm.n_workers / self.processes)
        return DEFAULT_JOBS

    def dask_settings(self) -> dict[str, Any]:
        """The section ``distributed``, by dotted keys."""
        return _flat(self.distributed, "distributed")


def load_cluster(path: Path) -> ClusterFile:
    """Read and check a cluster file. In keys, letter case and the choice of - or _ do not matter."""
    values = _normalised(_read_yaml(path))
    queues = values.get("jobqueue") if isinstance(values, dict) else None
    if not isinstance(queues, dict) or not isinstance(queues.get("slurm"), dict):
        raise UsageError("It has no section slurm under jobqueue.\nStart from one of the files in cluster_configs.")
    # Empty lists count as not given, and the sections for other batch systems are ignored.
    slurm = {OLD_KEYS.get(key, key): value for key, value in queues["slurm"].items() if value != []}
    cluster = ClusterFile.parse(values | {"jobqueue": {"slurm": slurm}})

    if cluster.processes > cluster.slurm.cores:
        raise UsageError("jobqueue.slurm.processes is greater than cores.\nLower it, or leave it out.")
    if parse_bytes(cluster.slurm.memory) / cluster.processes < LEAST_MEMORY:
        raise UsageError(
            f"jobqueue.slurm.memory = {cluster.slurm.memory} is shared by {cluster.processes} workers.\n"
            "Give the memory of the whole job: about 4GB for each."
        )
    return cluster


def _read_yaml(path: Path) -> Any:
    try:
        return yaml.load(read_text(path), _Loader)
    except yaml.YAMLError as error:
        position = getattr(error, "problem_mark", None)
        where = f" on line {position.line + 1}" if position else ""
        problem = getattr(error, "problem", None) or "bad character"
        raise UsageError(f"It is not valid YAML{where}: {problem}.\nCorrect that line. Indent with spaces.") from None


class _Loader(yaml.SafeLoader):
    """A YAML reader that leaves walltimes and accounts as they were typed, and refuses a key that is given twice."""

    def number(self, node: yaml.ScalarNode) -> Any:
        # YAML 1.1 reads 12:00:00 as 43200, which SLURM takes for minutes, and 0123 as octal. Both stay text.
        if ":" in node.value or re.match(r"0\w", node.value):
            return node.value
        if node.tag.endswith("int"):
            return self.construct_yaml_int(node)
        return self.construct_yaml_float(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        seen = set()
        for key, _ in node.value:
            name = _normal_key(key.value)
            if name in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
            seen.add(name)
        return super().construct_mapping(node, deep)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.number)
_Loader.add_constructor("tag:yaml.org,2002:float", _Loader.number)


def _normal_key(key: Any) -> str:
    return str(key).strip().lower().replace("-", "_")


def _normalised(values: Any) -> Any:
    """Nested sections with their keys in one spelling, and without the keys that are null."""
    if not isinstance(values, dict):
        return values
    return {_normal_key(key): _normalised(value) for key, value in values.items() if value is not None}


def _flat(values: dict[str, Any], prefix: str) -> dict[str, Any]:
    """Nested sections as one dictionary with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        dotted = f"{prefix}.{key}"
        if not re.fullmatch(r"[\w.]+", key):
            raise UsageError(f"{dotted} is not a setting of dask.\nCorrect or remove it.")
        if isinstance(value, dict):
            flat |= _flat(value, dotted)
        else:
            flat[dotted] = value
    return flat
