package devstore

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// cephConfig is a cluster of one monitor and one OSD in memory, on loopback and without authentication between them.
const cephConfig = `[global]
fsid = {fsid}
mon host = [v2:{monitor}]
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
auth cluster required = none
auth service required = none
auth client required = none
ms mon client mode = crc
run dir = {dir}
admin socket =
crash dir = {dir}
log file = {dir}/$name.log
mon cluster log file = {dir}/cluster.log
keyring = {dir}/keyring
osd pool default size = 1
osd pool default min size = 1
osd pool default pg num = 4
osd pool default pgp num = 4
osd pool default pg autoscale mode = off
osd crush chooseleaf type = 0

[mon]
public addr = v2:{monitor}
mon data = {dir}/mon
mon data avail crit = 0
paxos propose interval = 0.05

[osd]
osd data = {dir}/osd
osd objectstore = memstore
memstore device bytes = 8589934592
osd class update on start = false

[client]
rgw data = {dir}
rgw frontends = beast endpoint={gateway} tcp_nodelay=1
rgw thread pool size = 64
rgw user max buckets = 100000
rgw override bucket index max shards = 1
rgw enable lc threads = false
rgw run sync thread = false
`

// StartCeph runs Ceph's gateway as the store. It needs Debian's packages radosgw, ceph-mon and ceph-osd, and a folder that is empty.
func (s Store) StartCeph(ctx context.Context, dir string, output io.Writer) (stop func(), err error) {
	if _, err := exec.LookPath("radosgw"); err != nil {
		return nil, fmt.Errorf("%w; `make ceph-tools` installs it", err)
	}
	monitor, err := FreeAddress()
	if err != nil {
		return nil, err
	}
	const fsid = "5f0c1d52-7a8e-4b6e-9c35-0b7d2e4a9f11"
	config, monmap := filepath.Join(dir, "ceph.conf"), filepath.Join(dir, "monmap")
	if err := os.MkdirAll(filepath.Join(dir, "osd"), 0o750); err != nil {
		return nil, err
	}
	settings := strings.NewReplacer("{fsid}", fsid, "{dir}", dir, "{monitor}", monitor, "{gateway}", s.Address()).Replace(cephConfig)
	if err := os.WriteFile(config, []byte(settings), 0o600); err != nil {
		return nil, err
	}

	var stops []func()
	stopAll := func() {
		for _, stop := range slices.Backward(stops) {
			stop()
		}
	}
	for _, step := range []struct {
		words []string
		// A daemon keeps running, and is ready once it listens at its address, if it has one.
		daemon  bool
		address string
	}{
		{words: []string{"monmaptool", "--create", "--fsid", fsid, "--addv", "a", "[v2:" + monitor + "]", monmap}},
		{words: []string{"ceph-mon", "--id", "a", "--mkfs", "--monmap", monmap}},
		{words: []string{"ceph-mon", "--id", "a", "--foreground"}, daemon: true, address: monitor},
		{words: []string{"ceph", "osd", "create"}},
		{words: []string{"ceph-osd", "--id", "0", "--mkfs"}},
		{words: []string{"ceph-osd", "--id", "0", "--foreground"}, daemon: true},
		{words: []string{"radosgw-admin", "user", "create", "--uid", "test", "--display-name", "test", "--access-key", s.Key, "--secret", s.Secret}},
		{words: []string{"radosgw", "--foreground"}, daemon: true, address: s.Address()},
	} {
		stepCtx, cancel := context.WithTimeout(ctx, startTimeout)
		if step.daemon {
			stepCtx = context.WithoutCancel(ctx)
		}
		cmd := exec.CommandContext(stepCtx, step.words[0], step.words[1:]...)
		cmd.Env, cmd.Stderr = append(os.Environ(), "CEPH_CONF="+config), output
		if !step.daemon {
			err = cmd.Run()
		} else if stop, err = Start(ctx, cmd, step.address); err == nil {
			stops = append(stops, stop)
		}
		if cancel(); err != nil {
			stopAll()
			return nil, fmt.Errorf("%s: %w", step.words[0], err)
		}
	}
	return stopAll, nil
}
