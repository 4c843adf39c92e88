package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/simnet"
)

const (
	pollEvery     = 200 * time.Millisecond
	progressEvery = 5 * time.Second
	// evictionWait is the product's promise for a dead edge.
	evictionWait = 45 * time.Second
	clients      = 8
)

// outcome is what a client gets for one name.
type outcome struct {
	name          string
	addrs         []netip.Addr
	before, after time.Duration
	steered       bool
	broken        bool // an address that we chose does not serve the site
}

// Show waits for the first cycle, reports the gain, and kills an edge. It
// returns a name that is worth a look.
func (d *Demo) Show(ctx context.Context, out, progress io.Writer) (string, error) {
	names := d.world.Names()
	fmt.Fprintf(out, "A simulated internet: %d names and %d public resolvers. No packet leaves this machine.\n",
		len(names), len(d.world.Resolvers()))
	if err := d.awaitCycle(ctx, progress); err != nil {
		return "", err
	}
	outcomes, err := d.askAll(ctx, names)
	if err != nil {
		return "", err
	}
	report(out, outcomes)

	i := slices.IndexFunc(outcomes, func(o outcome) bool {
		return o.steered && !slices.Contains(d.world.Owner(o.name, simnet.IPv4).Addrs, o.addrs[0])
	})
	if i < 0 {
		fmt.Fprintln(out, "\nNone of these names has a nearer edge in this world, so there is none to kill. Try a longer list.")
		return append(names, "example.com")[0], nil
	}
	return outcomes[i].name, d.kill(ctx, out, outcomes[i])
}

func (d *Demo) awaitCycle(ctx context.Context, progress io.Writer) error {
	told := time.Now()
	return poll(ctx, func() (bool, error) {
		status, err := d.Admin.Status(ctx)
		if err == nil && time.Since(told) > progressEvery {
			told = time.Now()
			fmt.Fprintf(progress, "Measuring: %d records to go\n", status.Queued)
		}
		return !status.Measuring, err
	})
}

func poll(ctx context.Context, done func() (bool, error)) error {
	for {
		if ok, err := done(); ok || err != nil {
			return err
		}
		select {
		case <-time.After(pollEvery):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// askAll leaves out the names that have no host to reach.
func (d *Demo) askAll(ctx context.Context, names []string) ([]outcome, error) {
	outcomes := make([]outcome, len(names))
	asking, ctx := errgroup.WithContext(ctx)
	asking.SetLimit(clients)
	for i, name := range names {
		asking.Go(func() (err error) {
			outcomes[i], err = d.ask(ctx, name)
			return err
		})
	}
	err := asking.Wait()
	return slices.DeleteFunc(outcomes, func(o outcome) bool { return o.before == 0 || o.after == 0 }), err
}

func (d *Demo) ask(ctx context.Context, name string) (outcome, error) {
	client := dns.Client{Timeout: 15 * time.Second}
	reply, _, err := client.ExchangeContext(ctx, new(dns.Msg).SetQuestion(name+".", dns.TypeA).SetEdns0(pipeline.UDPSize, false), d.Addr.String())
	if err != nil {
		return outcome{}, errors.Join(ctx.Err(), fmt.Errorf("asking for %s: %w", name, err))
	}
	o := outcome{name: name}
	for _, rr := range reply.Answer {
		if a, ok := rr.(*dns.A); ok {
			addr, _ := netip.AddrFromSlice(a.A.To4())
			o.addrs = append(o.addrs, addr)
		}
	}
	if len(o.addrs) == 0 {
		return o, nil
	}
	// An address is the owner's if the owner has ever given it: some sets rotate.
	owners := d.world.Owner(name, simnet.IPv4).Addrs
	ownersEver := slices.Clone(owners)
	for _, sighting := range d.world.Returned(name, simnet.IPv4) {
		if sighting.Owner {
			ownersEver = append(ownersEver, sighting.Addr)
		}
	}
	for _, addr := range o.addrs {
		if !slices.Contains(ownersEver, addr) {
			o.steered, o.broken = true, o.broken || !d.world.Serves(addr, name)
		}
	}
	o.before, o.after = d.world.MeanRTT(owners), d.world.RTT(o.addrs[0])
	if !o.steered {
		// No gain is claimed for the luck of an order.
		o.before = d.world.MeanRTT(o.addrs)
		o.after = o.before
	}
	return o, nil
}

func report(out io.Writer, outcomes []outcome) {
	steered := slices.DeleteFunc(slices.Clone(outcomes), func(o outcome) bool { return !o.steered })
	fmt.Fprintf(out, "\n%-34s %9s %9s\n", "Mean service RTT (simulated)", "before", "after")
	row := func(label string, group []outcome) {
		var before, after time.Duration
		for _, o := range group {
			before, after = before+o.before, after+o.after
		}
		n := time.Duration(max(len(group), 1))
		fmt.Fprintf(out, "  %-32s %9s %9s\n", fmt.Sprintf(label, len(group)), ms(before/n), ms(after/n))
	}
	row("all %d names with a host", outcomes)
	row("the %d sent to another edge", steered)
	broken := slices.DeleteFunc(steered, func(o outcome) bool { return !o.broken })
	fmt.Fprintf(out, "Answers with an address that does not serve the site: %d\n", len(broken))
}

func ms(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }

func (d *Demo) kill(ctx context.Context, out io.Writer, victim outcome) error {
	edge := victim.addrs[0]
	fmt.Fprintf(out, "\n%s gets %s at %s, in place of the owner's %s. Killing that edge.\n",
		victim.name, edge, ms(victim.after), ms(victim.before))
	d.world.Kill(edge)
	killed := time.Now()
	return poll(ctx, func() (bool, error) {
		list, err := d.Admin.Evictions(ctx, 0)
		if err != nil {
			return false, err
		}
		for _, e := range list.Evictions {
			if e.Name == victim.name && e.Addr == edge {
				fmt.Fprintf(out, "Evicted %s after %.0f s (%s: %s).\n", edge, time.Since(killed).Seconds(), e.Reason, e.Detail)
				now, err := d.ask(ctx, victim.name)
				if len(now.addrs) > 0 {
					fmt.Fprintf(out, "%s now gets %s at %s.\n", victim.name, now.addrs[0], ms(now.after))
				}
				return true, err
			}
		}
		if time.Since(killed) > evictionWait {
			return false, fmt.Errorf("%s was not evicted within %v", edge, evictionWait)
		}
		return false, nil
	})
}
