#!/usr/bin/env bash
# Install or upgrade edged from this checkout. Running it again changes nothing.
#
#   sudo deploy/install.sh            on a gateway
#   deploy/install.sh --root FOLDER   a trial: no user is made, and systemd is left alone
#
# It also installs the extras that are named in /etc/edged/extras.
# Each version gets an environment of its own, and a link is switched once that works. So a failed
# upgrade leaves the old version running. The configuration and the state are never rewritten.
set -euo pipefail
umask 022

fail() { echo "error: $*" >&2; exit 2; }
root=
if [[ $# == 2 && $1 == --root && -n $2 ]]; then
    mkdir -p "$2" && root=$(cd "$2" && pwd)
elif (($#)); then
    fail "usage: $0 [--root FOLDER]"
elif ((EUID != 0)); then
    fail "run this as root, or try it with --root FOLDER"
fi
python=${PYTHON:-python3}
"$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    fail "this needs Python 3.11 or later with venv (Debian: python3-venv); set PYTHON to choose one"

source=$(cd "$(dirname "$0")/.." && pwd)
home=$root/opt/edged
files=$(cd "$source" && find edged pyproject.toml constraints.txt README.md -type f -not -name '*.pyc' | LC_ALL=C sort)
extras=
for extra in $(sed 's/^\xef\xbb\xbf//; s/#.*//; s/[,\r]/ /g' "$root/etc/edged/extras" 2>/dev/null); do
    [[ $extra == gurobi || $extra == openadr2 ]] || fail "/etc/edged/extras: '$extra' is neither gurobi nor openadr2"
    extras+=${extras:+,}$extra
done
version=$( (cd "$source" && "$python" -V && printf %s "$extras" && xargs -d '\n' sha256sum <<<"$files") | sha256sum | cut -c1-12)
target=$home/versions/$version
changed=

if [[ ! -e $target/complete ]]; then
    copy=$(mktemp -d)
    trap 'rm -rf "$copy"' EXIT
    tar -C "$source" -cf - -T - <<<"$files" | tar -C "$copy" -xf -
    "$python" -m venv --clear "$target"
    "$target/bin/python" -m pip install --quiet --disable-pip-version-check -c "$source/constraints.txt" "$copy${extras:+[$extras]}"
    rm "$target/bin/edged-hil" # The harness is not installed on a gateway.
    "$target/bin/python" -I -c 'import edged.runtime.daemon'
    touch "$target/complete"
fi

if [[ $(readlink "$home/current" || true) != "versions/$version" ]]; then
    [[ ! -L $home/current ]] || ln -sfn "$(readlink "$home/current")" "$home/previous"
    ln -sfn "versions/$version" "$home/next" && mv -T "$home/next" "$home/current"
    changed=yes
fi
for old in "$home"/versions/*; do
    [[ $old -ef $home/current || $old -ef $home/previous ]] || rm -rf "$old"
done

install -d "$root/etc/edged" "$root/etc/systemd/system" "$root/usr/local/bin"
install -d -m 700 "$root/etc/edged/credentials"
ln -sfn ../../../opt/edged/current/bin/edged "$root/usr/local/bin/edged"
if ! cmp -s "$source/systemd/edged.service" "$root/etc/systemd/system/edged.service"; then
    install -m 644 "$source/systemd/edged.service" "$root/etc/systemd/system/"
    changed=yes
fi

if [[ -z $root ]]; then
    id edged &>/dev/null || useradd --system --user-group --home-dir /var/lib/edged --shell /usr/sbin/nologin edged
    # The page changes site.toml. The sticky bit keeps edged from replacing what is root's.
    chgrp edged /etc/edged && chmod 1775 /etc/edged
    [[ ! -f /etc/edged/site.toml ]] || chown -h edged /etc/edged/site.toml
    if [[ -n $changed ]]; then
        systemctl daemon-reload
        systemctl try-restart edged
    fi
fi

[[ -n $changed ]] && echo "Installed version $version." || echo "Version $version is already installed."
[[ -e $root/etc/edged/site.toml ]] ||
    echo "Next: write /etc/edged/site.toml with 'edged init', try it with 'edged check', then 'systemctl enable --now edged'."
