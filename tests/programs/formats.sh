#!/usr/bin/env bash
# formats.sh PROGRAM: files as other programs save them give the same x, and whole fits work from the command line.
source "$(dirname "$0")/../support/expect.sh"
krylsq=$(realpath "$1")
cp "$(dirname "$0")"/../fixtures/* "$scratch" && cd "$scratch" || exit 2
x='x +1.05140187.+2.09345794' # 225/214 and 224/107
printf '2\n4.5\n6\n9.5\n' >b.txt
shown() { "$krylsq" convert "$1" shown.csv >/dev/null && tr '\n' ' ' <shown.csv; }
is_built() { ! "$krylsq" info "$1" 2>&1 | grep -q 'built without'; }

for A in A-*.csv A-*.txt A-*.octave; do expect 0 "$x" "$krylsq" solve "$A" b.txt; done
for b in b-*; do expect 0 "$x" "$krylsq" solve A-full.octave "$b"; done
expect 0 'skipped +1 header row, 1 index column in A-r.csv' "$krylsq" solve A-r.csv b-r.csv
expect 2 'numbered-A.csv, line 1.*--header' "$krylsq" solve numbered-A.csv numbered-b.csv
expect 0 "$x" "$krylsq" solve numbered-A.csv numbered-b.csv --header
expect 0 "$x" "$krylsq" solve --header numbered-A.csv b.txt
expect 2 'shuffled.csv, line 1.*--header' "$krylsq" solve shuffled.csv b.txt
expect 0 "$x" "$krylsq" solve shuffled.csv b.txt --header
printf 't,y,\n1,5,6\n2,7,8\n3,9,1\n' >unnamed.csv
expect 0 '^1,5,6 2,7,8 3,9,1 $' shown unnamed.csv
expect 0 'intercept +3 .+t +2 ' "$krylsq" solve unnamed.csv --response Y --columns t --intercept
expect 0 'rows +5' "$krylsq" info numbered-A.csv --no-header
printf '0,1\n0.1,1\n0.2,1\n' >typed.csv
printf '0\n0.5\n1\n' >typed-b.csv
expect 0 'x +5' "$krylsq" solve typed.csv typed-b.csv
expect 2 'missing-A.csv, line 3: the values' "$krylsq" solve missing-A.csv missing-b.csv
expect 2 'missing-b.csv, line 4' "$krylsq" solve A-r.csv missing-b.csv
printf 'y\n2\n""\n6\n9.5\n' >matching-b.csv
expect 0 'skipped +1 header row, 1 empty row' "$krylsq" solve missing-A.csv matching-b.csv
expect 2 'variables A, b; pick' "$krylsq" solve both.octave
expect 0 "$x" "$krylsq" solve both.octave:A both.octave:b
expect 0 '^2.0,0 0.0,4 $' shown diagonal.octave
expect 0 '^0,0,1 1,0,0 0,1,0 $' shown permutation.octave
expect 0 '^1,3,5 $' shown range.octave
expect 0 '^1.0,2 3.0,4 $' shown integers.octave
expect 0 '^0.0.1j,0.0.5j' shown complex.octave
expect 0 "$x" "$krylsq" solve problem.rra
printf '1 1 1\n2 1 1\n3 1 1\n4 1 1\n1 2 .5\n2 2 1.5\n3 2 2.5\n4 2 4\n' >triplets.txt
expect 2 'format triplets' "$krylsq" solve triplets.txt b.txt
expect 0 "$x" "$krylsq" solve triplets.txt b.txt --format triplets

seq 1 30000 | gzip >long.gz
for cut in 1 4 8 9 $(($(wc -c <long.gz) - 8192)) $(($(wc -c <long.gz) - 16384)); do
    head -c -"$cut" long.gz >cut.gz
    expect 2 'cut short' "$krylsq" info cut.gz
done

for kind in npz mat; do
    is_built both.$kind || continue
    for A in A-*."$kind"; do expect 0 "$x" "$krylsq" solve "$A" b.txt; done
    expect 2 'A, b; pick one' "$krylsq" solve both.$kind
    expect 0 "$x" "$krylsq" solve both.$kind:A both.$kind:b
    head -c -9 both.$kind >cut.$kind
    expect 2 'cut short' "$krylsq" info cut.$kind:b
done
if is_built both.mat; then
    expect 0 "$x" "$krylsq" solve problem.mat
    expect 0 '^0.0.1j,0.0.5j' shown complex.mat
    expect 0 "$x" "$krylsq" solve hdf5.mat:Problem
    expect 0 '^0.0.1j,0.0.5j' shown hdf5.mat:Z
    cp A-scipy.mat longer.mat && printf '\x05' | dd of=longer.mat bs=1 seek=160 conv=notrunc status=none
    expect 2 damaged "$krylsq" info longer.mat
    cp problem.mat checksum.mat && printf 'no' | dd of=checksum.mat bs=1 seek=$(($(wc -c <problem.mat) - 2)) conv=notrunc status=none
    expect 2 damaged "$krylsq" info checksum.mat
    cp A-scipy.mat vast.mat && printf '\xff\xff\xff\x7f\xff\xff\xff\x00' | dd of=vast.mat bs=1 seek=160 conv=notrunc status=none
    expect 2 'more than the limit' "$krylsq" info vast.mat
fi

# The errors are those of a straight line: s² = 0.191589 / 2, and Σ (t - mean)² = 6.6875.
fit=("$krylsq" solve fit.csv --response price --columns =größe --intercept)
expect 0 'intercept +1.05140187 +0.29771.+=größe +2.09345794 +0.11968' "${fit[@]}" -o x.csv --plot x.svg
expect 0 "\"'=größe\",2.0934" cat x.csv
expect 0 '"names": ."intercept", "=größe"., "x": .1.0514' "${fit[@]}" --json --x0 x.csv
expect 0 'intercept +1.05140187' "$krylsq" solve fit.csv --response 3 --columns 2 --intercept
expect 0 'intercept +1.05140187.+t .s. +2.09345794' "$krylsq" solve wrapped.csv --response y --columns 't (s)' --intercept
expect 2 'line 2: column 3 is empty' "$krylsq" solve empty-column.csv b.txt
printf ',t,y\na,1,2\nb,2,3\nTotal,3,5\n' >total.csv
expect 2 'line 4.*total' "$krylsq" solve total.csv --response y
expect 2 "'weight' is not there.*cut, .*price" "$krylsq" solve fit.csv --response weight
printf '1\n0\n0\n1\n' >w.txt && printf '1 1\n' >C.txt && echo 1 >d.txt
expect 0 'x +0.928571429.+2.14285714' "$krylsq" solve A-r.csv b.txt --weights w.txt
expect 0 'x +0.5.+2.2828' "$krylsq" solve A-r.csv b.txt --upper <(printf '0.5\ninf\n')
expect 0 'x +0 +1 *$' "$krylsq" solve A-r.csv b.txt --lower 0 --equal-matrix C.txt --equal-rhs d.txt
expect 0 converged "$krylsq" solve A-r.csv b.txt --sigma b.txt --std-errors e.txt --covariance c.npy
expect 2 'do not combine with bounds' "$krylsq" solve A-r.csv b.txt --lower 0 --std-errors e.txt
printf '1 -1\n' >G.txt && printf '1 0\n0 1\n' >I.txt && printf '1\n3\n' >two.txt
expect 0 'x +2 +2 *$' "$krylsq" solve I.txt two.txt --inequal-matrix G.txt --inequal-rhs 0 --multipliers u.txt --active a.txt
expect 0 '^0 0 (1|0.9{15}[0-9]*|1.0{15}[0-9]*) 0 0 1 $' cat u.txt a.txt
expect 1 'primal-infeasible' "$krylsq" solve I.txt two.txt --inequal-matrix G.txt --inequal-rhs d.txt --lower 0 --upper 0.5 --active a.txt
expect 0 '^nan nan nan $' cat a.txt
expect 2 'need each other' "$krylsq" solve I.txt two.txt --inequal-matrix G.txt
printf 't,y\n-1,3\n0,4\n1,7\n' >ridge.csv
ridge=("$krylsq" solve ridge.csv --response y --intercept --damp 1)
expect 0 'add --undamped intercept.+intercept +3.5 ' "${ridge[@]}"
expect 0 'intercept +4.66666667 +0.62361 +t +1.33333333 +0.62361' "${ridge[@]}" --undamped intercept
expect 0 'intercept +4.66666667 .+t +2 ' "${ridge[@]}" --undamped 1,t
expect 2 "'s' is neither the name" "${ridge[@]}" --undamped t,s
expect 2 'x.1. lies between' "$krylsq" solve A-r.csv b.txt --lower 2 --upper 1
finish
