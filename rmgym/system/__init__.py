"""What lies outside the games: files, the terminal, processes and installed packages."""

from rmgym.system.files import (
    INPUTS,
    check_header,
    decode,
    finish_writing,
    header,
    package_versions,
    parse_json,
    parse_toml,
    read_bytes,
    read_text,
    read_together,
    require_suffix,
    require_writable,
    unused_name,
    write_together,
    write_whole,
    writing_to,
)
from rmgym.system.process import (
    collector_paused,
    keeping_process_state,
    one_torch_thread,
    seed_global_generators,
)
from rmgym.system.registry import (
    AGENTS,
    ALGORITHMS,
    BOUNDS,
    GENERATORS,
    REFERENCES,
    SCENARIOS,
    STUDIES,
    Registry,
    imported,
)
from rmgym.system.sharing import file_digests, label_for, shareable, shareable_label, shareable_text
from rmgym.system.terminal import (
    READING,
    WARNING,
    Update,
    announce,
    decimals_for,
    enough_places,
    folded,
    listed,
    log_warning,
    money,
    printable,
    progress,
    shortened,
    table,
    without_dust,
    wrapped,
)
from rmgym.system.workers import (
    MAX_WORKERS,
    Terminated,
    exit_on_sigterm,
    in_pool,
    in_threads,
    in_workers,
    own_modules_by_value,
    unwinding_on_sigterm,
    usable_cores,
)
