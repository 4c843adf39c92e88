package service

import (
	"context"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"

	"github.com/activedns/activedns/internal/socket"
)

// listening is a *net.TCPListener or a *net.UDPConn.
type listening interface {
	syscall.Conn
	io.Closer
}

// place is where a socket listens. Every wildcard address is the zero one.
type place struct {
	network string
	addr    netip.AddrPort
}

func placeOf(network, addr string) place {
	resolved, _ := net.ResolveUDPAddr("udp", addr) // a mistake is for Listen to report
	ip := resolved.AddrPort().Addr().Unmap()
	if ip.IsUnspecified() {
		ip = netip.Addr{}
	}
	return place{network, netip.AddrPortFrom(ip, resolved.AddrPort().Port())}
}

var sockets = struct {
	sync.Mutex
	inherited map[place][]listening // and not yet in use
	// open is in the order of opening, by which the kernel numbers those that share a port.
	open []listening
}{inherited: map[place][]listening{}}

// Listen takes the socket that this process was given for an address, or else opens one.
func Listen(config net.ListenConfig, addr string) (*net.TCPListener, error) {
	return listen(placeOf("tcp", addr), func() (*net.TCPListener, error) {
		ln, err := config.Listen(context.Background(), "tcp", addr)
		tcp, _ := ln.(*net.TCPListener)
		return tcp, err
	})
}

// ListenPacket is Listen for a UDP socket, which others may share.
func ListenPacket(addr string) (*net.UDPConn, error) {
	return listen(placeOf("udp", addr), func() (*net.UDPConn, error) {
		conn, err := socket.Shared.ListenPacket(context.Background(), "udp", addr)
		udp, _ := conn.(*net.UDPConn)
		return udp, err
	})
}

func listen[Socket listening](at place, open func() (Socket, error)) (s Socket, err error) {
	sockets.Lock()
	defer sockets.Unlock()
	if given := sockets.inherited[at]; len(given) > 0 {
		s, sockets.inherited[at] = given[0].(Socket), given[1:]
	} else {
		s, err = open()
	}
	if err == nil {
		sockets.open = append(slices.DeleteFunc(sockets.open, closed), s)
	}
	return s, err
}

func closed(s listening) bool { return socket.Control(s, func(int) error { return nil }) != nil }

// Given reports whether this process was given a socket that it has yet to use.
func Given(network, addr string) bool {
	sockets.Lock()
	defer sockets.Unlock()
	return len(sockets.inherited[placeOf(network, addr)]) > 0
}

// inherit closes the files.
func inherit(files []*os.File) {
	sockets.Lock()
	defer sockets.Unlock()
	for _, file := range files {
		var s listening
		var addr net.Addr
		if ln, err := net.FileListener(file); err == nil {
			s, addr = ln.(listening), ln.Addr()
		} else if conn, err := net.FilePacketConn(file); err == nil {
			s, addr = conn.(listening), conn.LocalAddr()
		}
		_ = file.Close()
		if s != nil {
			at := placeOf(addr.Network(), addr.String())
			sockets.inherited[at] = append(sockets.inherited[at], s)
		}
	}
}

// dropUnused closes those that the Corefile has no use for, where queries would wait for ever.
func dropUnused() {
	sockets.Lock()
	defer sockets.Unlock()
	for _, given := range sockets.inherited {
		for _, s := range given {
			_ = s.Close()
		}
	}
	clear(sockets.inherited)
}

// copies returns a file for each open socket. Those of package net would make the
// sockets block as soon as they were passed to a program.
func copies() (files []*os.File, err error) {
	sockets.Lock()
	defer sockets.Unlock()
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	for _, s := range slices.DeleteFunc(slices.Clone(sockets.open), closed) {
		err := socket.Control(s, func(fd int) error {
			second, err := syscall.Dup(fd)
			if err == nil {
				syscall.CloseOnExec(second)
				files = append(files, os.NewFile(uintptr(second), "socket"))
			}
			return err
		})
		if err != nil {
			closeAll(files)
			return nil, err
		}
	}
	return files, nil
}

func closeAll(files []*os.File) {
	for _, file := range files {
		_ = file.Close()
	}
}
