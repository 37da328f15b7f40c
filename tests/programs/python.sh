#!/usr/bin/env bash
# python.sh PYTHON LIBRARY PROGRAM: the pytest suite, on the library and the program of this build.
package=$(realpath "$(dirname "$0")/../../python")
export KRYLSQ_PROGRAM=$(realpath "$3")
output=$(KRYLSQ_LIBRARY=$(realpath "$2") PYTHONPATH=$package "$1" -B -m pytest -q -p no:cacheprovider "$package/tests")
status=$?
count() { grep -o -E "[0-9]+ $1" <<<"${output##*$'\n'}" | cut -d' ' -f1 | grep . || echo 0; }
echo "$output"
echo "cases passed $(count passed) failed $(count failed) skipped $(count skipped)"
exit $status
