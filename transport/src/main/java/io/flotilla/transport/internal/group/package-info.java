/**
 * Joins transports, membership and collectives into rounds that end, whoever fails. This is the
 * only internal package of the module that the optimizers call.
 *
 * <p>A link that has no route when it opens is tried five times a second, for {@code
 * FLOTILLA_TIMEOUT}. One whose name does not resolve yet is tried for {@code
 * FLOTILLA_JOIN_TIMEOUT}. The buffers of a worker that has died or left are freed, and nothing more
 * is sent to it, from the end of the next round.
 */
@NullMarked
package io.flotilla.transport.internal.group;

import org.jspecify.annotations.NullMarked;
