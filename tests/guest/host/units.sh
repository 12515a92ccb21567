# shellcheck shell=bash disable=SC2154 # $work is set by the script that comes before.
# Checks of the unpacked package that need no guest.

# verify UNIT OPTION...: without --recursive-errors=no, a misspelled key would pass.
verify() {
    sed "s|/usr/bin/gmed|$work/package&|" "$1" >"$work/gmed.service"
    MANPATH=$work/package/usr/share/man XDG_RUNTIME_DIR=$work \
        systemd-analyze verify --recursive-errors=no "${@:2}" "$work/gmed.service"
}

the_units_are_valid() {
    verify "$work/package/lib/systemd/system/gme-segment.service"
    verify "$work/package/lib/systemd/system/gmed.service"
    verify "$work/package/usr/lib/systemd/user/gmed.service" --user
}

a_misspelled_unit_would_be_noticed() {
    sed s/WatchdogSec/WatchdgSec/ "$work/package/lib/systemd/system/gmed.service" >"$work/misspelled"
    exits 1 verify "$work/misspelled"
}

the_exposure_is_at_most_2() {
    systemd-analyze security --offline=true --threshold=20 "$work/package/lib/systemd/system/gmed.service"
}

the_library_has_a_soname_and_its_headers() {
    cd "$work/package/usr" || return
    contains "$(readelf --dynamic lib/*/libgme_shm.so)" "soname: [libgme_shm.so.1]"
    ls include/gme.h include/gme.hpp
}

the_static_library_links() {
    local libdir
    libdir=$(echo "$work"/package/usr/lib/*-linux-gnu)
    # shellcheck disable=SC2046 # Several words.
    cc -o "$work/static" "$here/load.c" -I "$work/package/usr/include" "$libdir/libgme_shm.a" \
        $(sed -n 's/^Libs.private://p' "$libdir/pkgconfig/gme.pc")
    contains "$(GME_SEGMENT=a/b "$work/static" lock 0 "$(mktemp -p "$work")" 2>&1)" "load: connect: "
}

manuals_and_completions_know_the_flags() {
    cd "$work/package/usr/share" || return
    contains "$(man -l man/man8/gmed.8.gz)" --seats
    contains "$(man -l man/man1/gmectl-run.1.gz)" --session
    grep -q seats bash-completion/completions/gmed
    grep -q seats zsh/vendor-completions/_gmed
    grep -q seats fish/vendor_completions.d/gmed.fish
    grep -q session bash-completion/completions/gmectl
    grep -q session zsh/vendor-completions/_gmectl
    grep -q session fish/vendor_completions.d/gmectl.fish
}

units() {
    check the_units_are_valid
    check a_misspelled_unit_would_be_noticed
    check the_exposure_is_at_most_2
    check the_library_has_a_soname_and_its_headers
    check the_static_library_links
    check manuals_and_completions_know_the_flags
}
