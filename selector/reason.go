package selector

import (
	"fmt"

	"github.com/activedns/activedns/table"
)

// Reason tells a person why a name is or is not steered, or why an address is or
// is not served. The wording may change.
type Reason string

// Reasons for a name.
const (
	steered   Reason = "a nearer address serves it"
	reordered Reason = "its addresses are signed, so the nearest is only put first"
	otherSet  Reason = "a nearer set of addresses, signed by its owner, serves it"
	preferred Reason = "a preferred address serves it"

	paused          Reason = "the operator has paused steering"
	excepted        Reason = "it is excepted"
	exceptedBuiltin Reason = "it is on the built-in except list"
	exceptedTarget  Reason = "it is an alias of an excepted name"
	notPublic       Reason = "it is not a host name under a public suffix"
	pending         Reason = "it is waiting to be measured"
	noAddresses     Reason = "its owner gives no address"
	internal        Reason = "it resolves into our own networks or a special-purpose range"
	ech             Reason = "its HTTPS record carries ECH, and its own addresses have not accepted that key"
	noReference     Reason = "its own addresses do not prove that they serve it"
	unprobed        Reason = "its own addresses cannot be probed"
	otherVerify     Reason = "it was proved under another verify setting, and waits for new proofs"
	suspended       Reason = "steering is suspended, because our own probes fail"
	strangeOwner    Reason = "its owner gives addresses that have not been measured"
	nothingProven   Reason = "no proven address is nearer than the owner's"
	littleGain      Reason = "no proven address beats the owner's by both 2 ms and 10%"
	nothingInOnly   Reason = "no proven address lies in the ranges of only"
	weakOwnSet      Reason = "it has no valid certificate, and the nearest address is one of the owner's"
	unwatched       Reason = "probe_rate leaves no room to watch its addresses, and other names are asked more"
)

// Reasons for an address.
const (
	served   Reason = "it is among the nearest"
	fallback Reason = "it is the fallback"
	kept     Reason = "it is part of the signed set"
	slower   Reason = "it is not among the nearest"
	unneeded Reason = "the name is not steered"

	specialAddr Reason = "it is a special-purpose address"
	denied      Reason = "it is in a denied range"
	barred      Reason = "the operator evicted it"
	otherTarget Reason = "it came under another CNAME target than the nearest"
	unmeasured  Reason = "it has not been measured"
	silent      Reason = "it does not answer"
	unproven    Reason = "its proof was not needed, or is still to come"
	failed      Reason = "it did not pass its proof"
	proofOver   Reason = "its proof has run out"
	withheld    Reason = "it missed a probe and is being checked"
	untimed     Reason = "it answers only TCP, which cannot be timed from here now"

	outsideOnly   Reason = "it is outside the ranges of only"
	exceptedChain Reason = "it came by way of an excepted name"
	lossy         Reason = "it loses too many packets"
	restOfItsSet  Reason = "its signed set is not the nearest that is proved as a whole"
)

func statusReason(record *table.Record) Reason {
	reason := pending
	switch record.Status {
	case table.Ready: // as an earlier version stored it
		return noReference + Reason(fmt.Sprintf(" (they reply %d)", record.Reference.Status))
	case table.NoReference:
		reason = noReference
	case table.ECH:
		reason = ech
	case table.Internal:
		reason = internal
	case table.ExceptedAlias:
		reason = exceptedTarget
	case table.Unprobed:
		reason = unprobed
	}
	if record.Detail != "" {
		reason += Reason(" (" + record.Detail + ")")
	}
	return reason
}
