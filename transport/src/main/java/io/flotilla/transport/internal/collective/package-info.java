/**
 * Averaging, broadcast and gossip over any transport. Each reads its input, writes its output and
 * never the other way round, so a round that fails has changed nothing.
 */
@NullMarked
package io.flotilla.transport.internal.collective;

import org.jspecify.annotations.NullMarked;
