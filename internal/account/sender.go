package account

import (
	"context"
	"net/netip"
)

// sender is who a password comes from. Only the address is certain. The rest can be forged, so
// it only keeps the clients at one address out of each other's way, and never adds to that address's guesses.
type sender struct {
	address string
	// site is the address, or for IPv6 its /48, all of which one customer may have.
	site string
	// claimed is the address that a proxy which is not trusted has named.
	claimed string
	agent   string
}

type senderKey struct{}

// WithSender notes what a request says of itself: the last address in its X-Forwarded-For, and its User-Agent.
func WithSender(ctx context.Context, claimed, agent string) context.Context {
	return context.WithValue(ctx, senderKey{}, sender{claimed: claimed, agent: agent})
}

func senderOf(ctx context.Context, client string) sender {
	said, _ := ctx.Value(senderKey{}).(sender)
	return sender{address: network(client, 64), site: network(client, 48), claimed: network(said.claimed, 64), agent: said.agent}
}

// network drops the port that some proxies add. It keeps only some bits of an IPv6 address: a machine may have a whole /64.
func network(client string, bits int) string {
	if client == "" {
		return ""
	}
	ip, err := netip.ParseAddr(client)
	if err != nil {
		withPort, err := netip.ParseAddrPort(client)
		if err != nil {
			return client
		}
		ip = withPort.Addr()
	}
	if ip = ip.Unmap(); ip.Is6() {
		ip = netip.PrefixFrom(ip, bits).Masked().Addr()
	}
	return ip.String()
}
