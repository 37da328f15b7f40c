#!/usr/bin/env bash
# interface.sh SHARED STATIC PROGRAM: what is released stays, and its copies agree with the header.
source "$(dirname "$0")/../support/expect.sh"
root=$(dirname "$0")/../..
header=$root/include/krylsq.h module=$root/fortran/types.f90.in
export LC_ALL=C

symbols() {
    nm --defined-only --extern-only "$@" | awk 'NF == 3 && $3 !~ /^(__|\.)/ { print $3 }' | sort -u
}

constants() {
    grep -o -E 'KRYLSQ_[A-Z_]+ = -?[0-9]+' "$1" | sort
}

# The fields of a structure as lines of "type name".
c_fields() {
    sed -n "/^typedef struct $1 {/,/^}/p" "$header" | sed -E '1d; $d; /^ +\*/d; s|/\*.*||; s/.*\*/ptr /; s/;//' | awk 'NF { print $1, $2 }'
}

fortran_fields() {
    sed -n -E "/^  type, bind\(c\).* :: $1$/,/end type/p" "$module" |
        sed -E '1d; $d; s/ = 0//g; s/[a-z]+\(c_([a-z0-9_]+)\) ::/\1/; s/,//g' |
        awk '{ for (k = 2; k <= NF; k++) print $1, $k }'
}

# The options as the rows of a Markdown table.
option_rows() {
    "$1" --help | awk '/^  --/ { name = substr($1, 3); $1 = ""; values = $0; getline; sub(/^ +/, ""); sub(/\.$/, "")
        split($0, parts, " Default: "); printf "| `%s` |%s | %s | %s |\n", name, values, parts[2], parts[1] }'
}

expect 0 '^$' diff "$root/tests/programs/symbols.txt" <(symbols --dynamic "$1")
expect 1 '^$' grep -v '^krylsq_' <(symbols "$2")
expect 0 '^$' diff <(constants "$header" | grep -v -E 'KRYLSQ_(SCOPE|SDP)_') <(constants "$module")
for pair in krylsq_info:krylsq_info krylsq_stream_info:krylsq_stream_info krylsq_report:c_report krylsq_progress:c_progress krylsq_sdp_report:c_sdp_report; do
    expect 0 int64_t c_fields "${pair%:*}"
    expect 0 '^$' diff <(c_fields "${pair%:*}") <(fortran_fields "${pair#*:}")
done
expect 0 '^$' diff <(option_rows "$3") <(grep '^| `' "$root/docs/options.md")
expect 0 '^$' cc -std=c99 -pedantic -Wall -Wextra -Werror -fsyntax-only -x c "$header"
expect 0 '^$' c++ -std=c++11 -pedantic -Wall -Wextra -Werror -fsyntax-only -x c++ "$header"

# Each function is described in the header, and the reference is made from that.
expect 0 '^$' diff <("$root/scripts/reference") "$root/docs/reference.md"
expect 0 '^$' diff <(grep '^### ' "$root/docs/reference.md" | grep -o 'krylsq_[a-z_]*' | sort) <(grep -v '_$' "$root/tests/programs/symbols.txt")
sed '/@param checksum/d; s/^double krylsq_memory_limit.*/&\n\nint krylsq_new(void);/' "$header" >"$scratch/lacking.h"
expect 1 'krylsq_matrix_checksum lacks checksum.+krylsq_new lacks a comment' "$root/scripts/reference" "$scratch/lacking.h"
for name in $(grep -o -h '^  public :: .*' "$root/fortran/krylsq.f90.in" | grep -o 'krylsq_[a-z_]*' | grep -v released); do
    grep -q -w "$name" "$root/docs/fortran.md" || echo "$name"
done >"$scratch/undescribed"
expect 0 '^$' cat "$scratch/undescribed"

# A folder uses only those before it.
layers=(core backend dense sparse multigrid factor precond krylov refine stream auto small single constrain regularize solver compare sdp io problems)
for k in "${!layers[@]}"; do
    later=$(IFS='|' && echo "${layers[*]:k+1}")
    expect 1 '^$' grep -r -E "#include \"(${later:-none})/" "$root/src/${layers[k]}"
done
# Nor do the files of a folder include each other in a circle; x.c and x.h count as one.
include_pairs() {
    (cd "$root/src" && grep -r -o '#include "[a-z_]*/[a-z_]*' . | sed -E 's|^\./([a-z_/]+)\.[ch]:#include "|\1 |')
}
expect 0 core/base tsort <(include_pairs)
expect 0 '^src/dense/vendor.h src/sparse/cxsparse.h $' \
    sh -c 'cd "$0" && grep -r -l -E "#include (<cblas|<lapacke|<cs.h)" src | sort' "$root"
expect 0 '^src/core/system.c $' \
    sh -c 'cd "$0" && grep -r -l -E "#include <(sys/|unistd|fcntl|pthread|sched|strings|time|windows)" src' "$root"
finish
