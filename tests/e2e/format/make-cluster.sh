#!/usr/bin/env bash
# How cluster-1.tar.zst was made, with the binary of commit 5027c96. That file never changes.
# It holds three nodes' directories, and etcd's keys as a RangeResponse. Needs etcd and etcdctl.
#
# Usage: make-cluster.sh BINARY ARCHIVE
set -euo pipefail
binary=$(realpath "$1") archive=$(realpath "$2")
scratch=$(mktemp -d)
trap 'kill $(jobs -p); wait; rm -rf "$scratch"' EXIT
cd "$scratch"

etcd=http://127.0.0.1:27379 peers=http://127.0.0.1:27380
etcd --data-dir etcd --listen-client-urls $etcd --advertise-client-urls $etcd \
    --listen-peer-urls $peers --initial-advertise-peer-urls $peers \
    --initial-cluster default=$peers 2>etcd.log &
for number in 0 1 2; do
    "$binary" node --data node$number --listen 127.0.0.1:2710$((number + 1)) &
    nodes[number]=$!
done
"$binary" coordinator --data coordinator --listen 127.0.0.1:27100 --etcd $etcd --replicas 2 \
    --node 127.0.0.1:27101,127.0.0.1:27102,127.0.0.1:27103 --segment-size 128 &
coordinator=$!
kakera() { "$binary" --server 127.0.0.1:27100 "$@"; }
until kakera status 2>&1 | grep -q '3 of 3 nodes up'; do sleep 1; done

cat > shop.dtd <<'DTD'
<!ELEMENT shop (books, staff)>
<!ELEMENT books (book*)>
<!ELEMENT book (title, price)>
<!ATTLIST book id ID #REQUIRED>
<!ELEMENT staff (person*)>
<!ELEMENT title (#PCDATA)>
<!ELEMENT price (#PCDATA)>
<!ELEMENT person (#PCDATA)>
DTD
book() { printf '<book id="%s"><title>%s</title><price>%s</price></book>' "$@"; }
cat > shop.xml <<XML
<!DOCTYPE shop SYSTEM "shop.dtd">
<shop><books>$(book b1 Emma 7 b2 'Q &amp; A' 12.5 b3 源氏物語 30 b4 Gone 1)</books><staff><person>Ann</person><person>Bo</person></staff></shop>
XML
printf '3\t/shop/books\n2\t/shop/staff\n' > workload.tsv
kakera load shop shop.xml --schema shop.dtd --workload workload.tsv --text-index
kakera insert shop /shop/books "$(book b5 Persuasion 9)" --at first --request-id first
kakera stored save shop dear '//book[price > $least]/title/text()' --var least=10
# Its record is too large for one value in etcd.
printf 'string-length("%0300000d")' 7 > long.xpath
kakera stored save shop long --file long.xpath
kakera repartition shop --auto on
kakera query shop //person --repeat 3

echo '<?top?><n:note xmlns:n="urn:n" xmlns="urn:d" xml:id="x">a <b n:k="v">bold</b> word<!--why--></n:note>' > a.xml
printf '<long>%0300d</long>' 7 > c.xml
kakera load notes a.xml c.xml
kakera load dropped a.xml
# The counts of queries are saved within this time.
sleep 20

# A node misses the last writes. That leaves copies behind, stand-ins, and garbage.
kill "${nodes[0]}" && wait "${nodes[0]}"
kakera set shop '//book[@id = "b1"]/price' 8
kakera delete shop '//book[@id = "b4"]'
kakera drop dropped
sleep 3
kakera status
# This leaves the intent that an update keeps for the next one.
kill -9 $coordinator
until [ -z "$(etcdctl --endpoints $etcd get --prefix /kakera/member/)" ]; do sleep 1; done
kill "${nodes[1]}" "${nodes[2]}" && wait "${nodes[1]}" "${nodes[2]}"

etcdctl --endpoints $etcd get --prefix /kakera/ --write-out protobuf > etcd.binpb
tar --zstd --owner=0 --group=0 --numeric-owner -cf "$archive" etcd.binpb node0 node1 node2
