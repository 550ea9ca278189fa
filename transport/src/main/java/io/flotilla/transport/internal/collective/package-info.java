/**
 * Averaging, broadcast and gossip over any transport. Each reads its input, writes its output and
 * never the other way round, so a round that fails has changed nothing.
 *
 * <p>The ring has no fixed schedule. A message names its hop and its first element, and a worker
 * sends whatever it has, so a long link stays full. The order of the sums is fixed all the same.
 * The ring is ordered by host, so it leaves each host once.
 *
 * <p>Sums go through small arrays, because the JIT vectorises loops over those and not over
 * off-heap memory.
 */
@NullMarked
package io.flotilla.transport.internal.collective;

import org.jspecify.annotations.NullMarked;
