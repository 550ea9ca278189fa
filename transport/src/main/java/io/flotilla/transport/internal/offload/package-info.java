/**
 * The kernel's UDP offloads and TCP timers, which Java's socket options do not reach.
 *
 * <p>On Linux one system call sends or receives up to 64 KB of datagrams, by UDP segmentation
 * offload (from 4.18) and receive offload (from 5.0). Without them, each datagram takes a call.
 *
 * <p>Each link first proves offload with a batch of probes. It goes on without if the kernel fails
 * the write, as under IPsec, if it ignores the option, as gVisor does, or if the batches vanish on
 * the way. Failed writes and lost batches are noticed in mid-job too. A worker logs this once, and
 * {@code doctor} gives the reason. The two ends of a link need not agree.
 */
@NullMarked
package io.flotilla.transport.internal.offload;

import org.jspecify.annotations.NullMarked;
