package listen

import "time"

const (
	// DefaultMaxConnections is for each listener.
	DefaultMaxConnections = 32_768
	// DefaultMaxStreams is far more than a stub or a browser has in progress.
	DefaultMaxStreams = 250
	// EncryptedIdle is longer than CoreDNS's 10 s, since a new handshake costs the client
	// round trips. BIND and Unbound wait as long.
	EncryptedIdle = 30 * time.Second
	// DrainWait is how long queries in progress may hold up a reload or the exit, as in CoreDNS.
	DrainWait = 5 * time.Second
	// lastWrites lets the HTTP and QUIC libraries send what they have been given.
	lastWrites = 100 * time.Millisecond

	// grace keeps a listener that is at its limit from doing nothing but handshakes.
	grace = time.Second
	// Strangers get so many connections in all, and so many new ones a second: enough
	// to be told that they are refused, or to send a NOTIFY.
	maxStrangers, strangerRate = 256, 200
	// minSpareFiles is kept from connections, for queries to name servers, probes and files.
	minSpareFiles = 768

	// maxBusy bounds the queries in progress on all connections, but for the first on each.
	// One connection may have maxOwn, or fairOwn once half of them are taken.
	maxBusy, maxOwn, fairOwn = 8192, 1024, 8
	// maxDatagrams bounds the queries in progress of a UDP socket, as the lane does its own.
	maxDatagrams = 16_384

	// MaxHeld bounds the bytes of queries in progress and of replies that have not been
	// taken. Past it, a connection that holds more than fairHeld is closed.
	MaxHeld, fairHeld = 32 << 20, 64 << 10
	// sendBuffer bounds what the kernel holds for a client that does not read.
	sendBuffer = 64 << 10
	// window is what an HTTP/2 or QUIC client may send ahead, and holds the longest query.
	window = 80 << 10
	// maxHeader holds a GET with a query of 12 KB.
	maxHeader = 16 << 10

	// Past retryFrom QUIC handshakes in progress, a client must first prove its address,
	// and strangers are refused. Past maxHandshakes, all are.
	retryFrom, maxHandshakes = 256, 2048
)
