#!/bin/sh
# A tour of distmc, which `make demo` runs. It works in the folder build/demo.
set -eu
examples=$(cd "$(dirname "$0")" && pwd)
mkdir -p build/demo
cp -R "$examples/staffing.py" "$examples/cached_mistake.py" "$examples/beam" build/demo
cd build/demo
rm -f desk.sqlite*

say() { printf '\n== %s\n' "$*"; }
show() {
    printf '$ distmc %s\n' "$*"
    distmc "$@"
}
desk="staffing.py:mean_wait --seed 1 --checkpoint desk.sqlite"

say "1. How long do callers wait at a help desk? distmc runs the model until the answer is proved."
show run $desk --abs-tol 0.02 --report mean.html

say "2. What wait is exceeded on 1 morning in 20? The checkpoint's runs are used again."
show run $desk --quantile 95% --rel-tol 20%

say "3. What would one clerk more, or one fewer, change? Each staffing meets the same callers."
show run staffing.py:mean_wait --seed 1 --vary clerks=4,5,6 --baseline clerks=5 --abs-tol 0.05 \
    --report staffing.html

say "4. A solver in C with uncertain inputs, to 0.1%. Without controls it takes over 100,000 runs."
if cc -O2 -o beam/beam beam/beam.c; then
    show run beam/job.toml --seed 1 --rel-tol 0.1% --controls parameters --report beam.html
else
    echo "This step needs a C compiler."
fi

say "5. A model with a common mistake. The audit finds it, and the answer is not guaranteed."
show run cached_mistake.py:loss --seed 1 --abs-tol 0.2 || test $? = 4

say "The reports are in build/demo. Open staffing.html first."
