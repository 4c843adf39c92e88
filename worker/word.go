package worker

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/proof"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/table"
)

const (
	// maxWords bounds the networks that one job asks a name's own servers about.
	maxWords = 3
	// maxWordTries bounds the servers that are tried with one question.
	maxWordTries = 2
	// wordRest spaces the same question for a record that is checked again and again.
	wordRest = 45 * time.Minute
)

// wordKey is one question. It is a new one once the site has moved, and again
// when the embargo of that move is over.
type wordKey struct {
	table.Key
	network   netip.Prefix
	owner     netip.Addr
	embargo   int64
	embargoed bool
}

// vouch seeks the owner's word for the nearest addresses that lack a second witness:
// it asks the name's own servers on behalf of their networks (RFC 7871).
func (j *job) vouch(ctx context.Context) (bool, error) {
	networks := j.unvouchedNetworks()
	if len(networks) == 0 || !j.cfg.MayAsk() || j.cfg.MayName == nil {
		return true, nil
	}
	owner := j.record.Owner
	if j.record.Reference.Basis == table.ByWord && !j.record.Unfiltered(owner) {
		// As ourselves, and for a forwarder elsewhere, as the address that it gave.
		networks = slices.Insert(networks, 0, netip.Prefix{}, subnet.Of(owner.Addrs[0]))
	}
	var servers authority
	heard := false
	for _, network := range networks {
		key := j.wordKey(network)
		if at, asked := j.words.GetIfPresent(key); asked && j.cfg.Now().Sub(at).Abs() < wordRest || network.IsValid() && !j.cfg.MayName(network.Addr()) {
			continue
		}
		if servers.zone == "" {
			servers = j.findAuthority(ctx, targetOf(j.record))
		}
		answer, err := j.askWord(ctx, servers, network)
		if err != nil {
			j.unheard = errors.Is(err, proof.ErrUnheard)
			break
		}
		j.words.Set(key, j.cfg.Now())
		heard = true
		if err := j.addWord(answer); err != nil {
			return false, err
		}
	}
	if !heard {
		return true, nil
	}
	if goOn, err := j.score(ctx); !goOn || err != nil {
		return goOn, err
	}
	return j.prove(ctx)
}

func (j *job) wordKey(network netip.Prefix) wordKey {
	r := j.record
	key := wordKey{Key: r.Key, network: network, embargo: r.Embargo.Unix(), embargoed: j.cfg.Now().Before(r.Embargo)}
	if !network.IsValid() {
		key.owner = r.Owner.Addrs[0]
	}
	return key
}

// unvouchedNetworks lists those of the addresses that would beat all that is proved.
func (j *job) unvouchedNetworks() (networks []netip.Prefix) {
	r, toBeat := j.record, j.slowestUseful()
	for i := range r.Candidates {
		if c := &r.Candidates[i]; c.Proof.State == table.Proven && !r.Owner.Has(c.Addr) && j.servable(c) {
			toBeat = min(toBeat, j.cost(c))
		}
	}
	for i := range r.Candidates {
		c := &r.Candidates[i]
		network := subnet.Of(c.Addr)
		if j.eligible(c) && !j.servable(c) && c.Score.Reached() && j.cost(c) < toBeat-toBeat/20 && !slices.Contains(networks, network) {
			networks = append(networks, network)
		}
	}
	return networks[:min(len(networks), maxWords)]
}

// askWord returns proof.ErrUnheard if no server replies at all.
func (j *job) askWord(ctx context.Context, a authority, network netip.Prefix) (table.Answer, error) {
	target, failure := targetOf(j.record), proof.ErrUnheard
	send := func(server dnsclient.Server) (*dns.Msg, error) {
		return j.askServer(ctx, server, subnetQuery(target, network))
	}
	for _, server := range a.servers[:min(len(a.servers), maxWordTries)] {
		reply, err := dnsclient.RetryTruncated(dnsclient.At(server), send, nil)
		if err != nil {
			continue
		}
		answer, err := readScoped(reply, target, a.zone, network)
		if err == nil {
			return answer.Answer, nil
		}
		failure = err
	}
	return table.Answer{}, failure
}

// addWord takes in an answer, unless the site has moved since it was asked for.
func (j *job) addWord(answer table.Answer) error {
	before := j.record
	return j.update(func(r *table.Record) {
		if r.Owner.Target == before.Owner.Target && r.Embargo.Equal(before.Embargo) {
			r.Add(table.SubnetSource, answer, j.cfg.Now())
		}
	})
}
