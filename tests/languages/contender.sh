#!/bin/sh
# See contend.rs. The argument is gmectl.
until [ -e stop ]; do
    # shellcheck disable=SC2016
    "$1" run --session shell turns -c '
        echo "in shell ${GME_HOLDER_DIED:-0}" >>log
        if [ -e stall-shell ]; then
            echo "stalled shell $$" >>log
            read -r line
        fi
        echo "out shell" >>log' || exit
done
