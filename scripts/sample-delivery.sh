#!/bin/sh
# Makes the delivery that the README archives: two synthetic flight lines, one of them in a tar.gz, and a log.
set -eu

flight=${1:?usage: sample-delivery.sh FOLDER [WxHxCHANNELS]}/flight-07
size=${2:-640x512x200}

mkdir -p "$flight"
hsc synthetic "$flight/line1.img" --size "$size" --quiet
hsc synthetic "$flight/line2.img" --size "$size" --quiet
tar -C "$flight" -czf "$flight/line2.tar.gz" line2.img line2.hdr
rm "$flight/line2.img" "$flight/line2.hdr"
echo "Two lines flown, under a clear sky." > "$flight/log.txt"
