package pipeline

// UDPSize is the EDNS buffer that we offer, to clients and to servers alike. It is
// the most that crosses every IPv6 link in one packet (RFC 9715).
const UDPSize = 1232

// MaxUDPQuery is as much of a packet as is read, and the most that UDPSize can be raised to.
const MaxUDPQuery = 4096
