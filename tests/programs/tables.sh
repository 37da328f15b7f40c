#!/usr/bin/env bash
# tables.sh PROGRAM: labels, names, units, weights, factors and missing values in plain tables, and Octave's ranges.
source "$(dirname "$0")/../support/expect.sh"
krylsq=$(realpath "$1")
cd "$scratch" || exit 2
fit() { "$krylsq" solve "$@" --response y --intercept; }
shown() { "$krylsq" convert "$1" shown.csv "${@:2}" >/dev/null && tr '\n' ' ' <shown.csv; }
# The line through (0,1), (1,3), (2,9) and (3,7); and that without the third point.
all='intercept +1.4 .+x +2.4 ' without='intercept +1 .+x +2 '

# A label like a comment, in each place and with each separator.
for label in '#7' '%7' '!a' '//a' '#' '"#7"'; do
    for separator in , ';' '\t' ' '; do
        [[ $label$separator != '#'[\ \\]* ]] || continue
        for rows in "a,0,1 b,1,3 $label,2,9 d,3,7" "$label,2,9 a,0,1 b,1,3 d,3,7" "a,0,1 b,1,3 d,3,7 $label,2,9"; do
            printf '%s\n' id,x,y $rows | tr , "$separator" >t.csv
            expect 0 "$all" fit t.csv --columns x
        done
    done
done
expect 0 "$all" fit t.csv --index-column
for title in '' 'sep=,\n' 'Run 7,,\n,,\n'; do
    printf "$title"'id,x,y\n#1,0,1\n#2,1,3\n#3,2,9\n#4,3,7\n' >t.csv
    expect 0 "$all" fit t.csv --columns x
    sed -i -E 's/[^,]+/"&"/g' t.csv
    expect 0 "$all" fit t.csv --columns x
done
# Such a row is refused, and not skipped, if a cell is damaged.
for cell in '#DIV/0!' '#REF!' '#N/A' '#NAME?' two ''; do
    for other in a '#1'; do
        printf 'id,x,y\n%s,0,1\n#7,%s,9\n%s,3,7\n' "$other" "$cell" "$other" >t.csv
        expect 2 'line 3' fit t.csv --columns x
    done
done
printf ',x,y\na,0,1\nb,1,3\n#7,2,9 # checked\n# a remark, with, commas\n#id,x,y\nd,3,7\n' >t.csv
expect 0 '^0.0,1 1.0,3 2.0,9 3.0,7 $' shown t.csv
expect 0 "$without" fit t.csv --comments
printf 'x,colour,%% off,y\n0,#ff0000,1,1\n1,Apt #7,1,3\n2,5 %%,1,9\n3,red,1,7 # last\n' >t.csv
expect 0 "$all" fit t.csv --columns x
expect 0 '% off +5 ' "$krylsq" solve t.csv --response y --columns '% off'
# A row that is commented out stays so, and is counted.
for rows in 'id,x,y\na,0,1\nb,1,3\n# c,2,9\nd,3,7' 'id,x,y\n1,0,1\n2,1,3\n#3,2,9\n4,3,7' 'x,y\n0,1\n1,3\n#2,9\n3,7'; do
    printf "$rows\n" >t.csv
    expect 0 "1 commented-out row.+$without" fit t.csv --columns x
done
expect 0 '"commented_rows": 1' fit t.csv --json
printf 'id,x,y\n1,0,1\n2,1,3\n# 3,2,9\n4,3,7\n' >t.csv
expect 0 "$all" fit t.csv --columns x --no-comments

# numpy.savetxt's header.
for header in '# x,y' '#x, y' '%% x,y' '# Run 7, in the lab\n# x,y\n# s,m' '# y against x\n#\n# X,Y'; do
    for separator in , ' '; do
        { printf "$header\n" && printf '%s\n' 0.0,1.0 1.0,3.0 2.0,9.0 3.0,7.0 | tr , "$separator"; } >t.csv
        expect 0 'intercept +1.4 .+[xX] +2.4 ' fit t.csv
    done
done
printf '# id kind x y\na u 0 1\nb u 1 3\nc v 2 9\nd v 3 7\n' >t.csv
expect 0 "$all" fit t.csv --columns x
printf '# y,x\nx,y\n0,1\n1,3\n2,9\n3,7\n' >t.csv
expect 0 "$all" fit t.csv

# A row of units.
for units in -,K,hPa ,K,hPa -,1/s,m '[-],[K],[hPa]' text,1,m 'id,°C,kg'; do
    printf 'id,x,y\n%s\n5,0,1\n6,1,3\n7,2,9\n8,3,7\n' "$units" >t.csv
    expect 2 'line 2.+--header 2' fit t.csv --columns x
    expect 0 "2 header rows.+$all" fit t.csv --columns x --header 2
    expect 0 '^5,0,1 6,1,3 7,2,9 8,3,7 $' shown t.csv --header 2
    expect 0 '--header 2|columns +3 .+2 header rows' sh -c '"$0" info t.csv || true' "$krylsq"
done

# Octave 7.3 gives these ranges 3, 8, 4, 4, 7 and 0 entries, and ends each at its limit.
range() { printf '# name: r\n# type: double_range\n# base, limit, increment\n%s\n\n' "$*" >r.txt && shown r.txt; }
expect 0 '^1.8,1.85[0-9]*,1.9 $' range 1.8 1.8999999999999999 0.050000000000000003
expect 0 '^10,(10[.0-9]+,){6}10.7 $' range 10 10.699999999999999 0.10000000000000001
expect 0 '^0,0.1,0.2,0.3 $' range 0 0.29999999999999999 0.10000000000000001
expect 0 '^0,0.3,0.6,0.8999[0-9]+ $' range 0 1 0.29999999999999999
expect 0 '^1000.6,(1000[.0-9]+,){5}1000 $' range 1000.6 1000 -0.10000000000000001
expect 0 '^ ?$' range 5 1 1

# Weights from a column. With (1, 0, 0, 1) the line passes through the outer points.
printf 'x,w,s,y\n0,1,2,1\n1,0,2,3\n2,0,2,nan\n3,1,2,7\n' >t.csv
for weights in w t.csv:w t.csv:2; do expect 0 "$without" fit t.csv --columns x --weights $weights; done
expect 2 "'v' is not there" fit t.csv --columns x --weights v
expect 2 'chosen twice' fit t.csv --columns x,w --weights w
printf 'x,s,y\n0,2,1\n1,2,3\n2,2,9\n3,2,7\n' >t.csv # the errors are 2 √0.7 and 2 √0.2
expect 0 'intercept +1.4 +1.67332 +x +2.4 +0.894427 *$' fit t.csv --sigma s
expect 0 'intercept +1.4 +1.67332 +x +2.4 +0.894427 *$' fit t.csv --columns x --sigma 2
printf '%s\n' 1 3 9 7 >b.txt && cut -d, -f1,2 t.csv >A.csv
expect 0 'x +3 *$' "$krylsq" solve A.csv b.txt --weights s

# Dummies. Each level's coefficient is its mean, less the slope's share.
printf 'cut,t,y\nIdeal,0,1\n"Very ""Good""",0,10\nIdeal,1,3\nApt #7,0,5\n"Very ""Good""",1,12\n"NA",0,4\n' >t.csv
expect 0 'cut=Apt #7 +5 .+cut=Ideal +1 .+cut=NA +4 .+cut=Very "Good" +10 .+t +2 ' "$krylsq" solve t.csv --response y --columns cut,t
expect 0 'columns +5 +entries +8 +storage +sparse' "$krylsq" info t.csv --columns cut,t
expect 0 'rank +5 .+not determined' fit t.csv --columns t,cut
sed -i '/Apt/d' t.csv
expect 2 '--columns, where one of text' fit t.csv
expect 2 "'Ideal' in column 1" "$krylsq" solve t.csv --response cut --columns t
printf 'year,size,cost,y\n10,1,$5,1\n9,2,$6,2\n10,3+,$5,3\n' >t.csv
expect 0 'year=9 +2 .+year=10 +2 ' "$krylsq" solve t.csv --response y --columns year --factors year
for column in size cost; do expect 2 'name it in --factors' fit t.csv --columns $column; done
expect 2 'not among the columns' fit t.csv --columns year --factors size
awk 'BEGIN { print "id,y"; for (i = 0; i < 60000; i++) print "w" i % 20000 "," i % 20000 }' >many.csv
expect 0 '"rank": 20000.+"names": ."id=w0", "id=w1", "id=w10",' "$krylsq" solve many.csv --response y --columns id --json --memory-limit 4e6

# Missing values.
for missing in '' NA nan '""' '#N/A' - .; do
    printf 'x,note,y\n%s,a,5\n0,,1\n1,b,3\n2,c,%s\n2,NA,9\n3,d,7\n' "$missing" "$missing" >t.csv
    expect 2 'line 2.+--drop-missing' fit t.csv --columns x
    expect 0 "dropped_rows +2 .+$all" fit t.csv --columns x --drop-missing
done
expect 0 'dropped_rows +3 .+note=a +5 .+note=b +3 .+note=d +7 ' "$krylsq" solve t.csv --response y --columns note --drop-missing
printf '1,\n1,0\n1,1\n,\n1,2\n1,8\n1,3\n' >A.csv && printf '%s\n' 4 1 3 4 9 '""' 7 >b.csv
expect 2 'drop-missing' "$krylsq" solve A.csv b.csv
expect 0 'degrees_of_freedom +2 .+dropped_rows +3 +x +1.4 +2.4' "$krylsq" solve A.csv b.csv --drop-missing
expect 0 '^1.0,0 1.0,1 1.0,2 1.0,8 1.0,3 $' shown A.csv --drop-missing
printf '1 nan\n1 0\n1 1\n' >A.txt && printf '%s\n' 5 1 3 >b.txt && printf '%s\n' nan 1 3 >nan.txt
expect 2 'NaN.+--drop-missing' "$krylsq" solve A.txt b.txt
expect 2 'NaN.+--drop-missing' "$krylsq" solve b.txt nan.txt
expect 0 '"dropped_rows": 1' "$krylsq" solve A.txt b.txt --drop-missing --json
expect 2 'each of its 1 rows' "$krylsq" info <(printf 'x,y\n1,\n') --drop-missing

# The same in pieces: y = 1 + 2 x, but for the rows of weight 0.
awk 'BEGIN { print "id,x,w,y"; for (i = 0; i < 90000; i++) print (i % 5 ? "a" : "#") i "," (i % 9 ? i % 10 : "") "," i % 2 "," (i % 2 ? 1 + 2 * (i % 10) : 50) }' >long.csv
expect 0 "degrees_of_freedom +39998 .+passes.+dropped_rows +10000 .+$without" fit long.csv --columns x --weights w --drop-missing --memory-limit 1e6
cut -d, -f4 long.csv | sed '3s/.*/NA/' >b.csv
expect 0 "passes.+dropped_rows +10001 .+$without" "$krylsq" solve long.csv b.csv --columns x --intercept --weights w --drop-missing --memory-limit 1e6
finish
