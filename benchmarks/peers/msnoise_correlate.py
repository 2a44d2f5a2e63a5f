"""MSNoise on the work of benchmarks/correlate.py, in the current folder. Argument: an SDS archive."""

import sys

from msnoise import s000installer

s000installer.main(tech=1)

from msnoise import api, s002populate_station_table, s01scan_archive, s02new_jobs, s03compute_no_rotation  # noqa: E402

db = api.connect()
settings = {
    "data_folder": sys.argv[1],
    "data_structure": "SDS",
    "startdate": "2024-01-01",
    "enddate": "2025-01-01",
    "components_to_compute": "ZZ",
    "cc_sampling_rate": "20",
    "corr_duration": "1800",
    "overlap": "0.75",
    "maxlag": "200",
    "windsorizing": "0",
}
for key, value in settings.items():
    api.update_config(db, key, value)
api.update_filter(db, 1, 0.1, 0.1, 2.0, 2.0, 0, 10, 5, True)
s002populate_station_table.main()
s01scan_archive.main(init=True, threads=1)
s02new_jobs.main(init=True)
s03compute_no_rotation.main(loglevel="WARNING")
