/**
 * How workers reach each other, and how they report that they cannot.
 *
 * <h2>If you train a model</h2>
 *
 * <p>You need only {@link io.flotilla.transport.GroupFailureException}. It is what a worker throws
 * when it cannot go on, and its {@link io.flotilla.transport.GroupFailureException.Kind Kind} and
 * rank say what went wrong and where. The built-in transports have no classes here: choose {@code
 * aeron}, {@code aeron-udp}, {@code tcp} or {@code memory} by name, in {@code FLOTILLA_TRANSPORT}.
 *
 * <h2>If you add a transport</h2>
 *
 * <ol>
 *   <li>Implement {@link io.flotilla.transport.Transport}, which opens one-way links. An {@link
 *       io.flotilla.transport.Transport.Outbox Outbox} is the sending end of one, and an {@link
 *       io.flotilla.transport.Transport.Inbox Inbox} the receiving end.
 *   <li>Implement {@link io.flotilla.transport.TransportProvider}, which gives it a name. The
 *       provider's {@link io.flotilla.transport.TransportProvider.Context Context} says where it
 *       may listen.
 *   <li>Test it by extending {@code io.flotilla.transport.testing.TransportContract}, from this
 *       module's test jar.
 * </ol>
 *
 * <p>This module does not depend on TensorFlow. Nothing is null unless it is marked {@code
 * Nullable}. The packages under {@code internal} may change in any release.
 */
@NullMarked
package io.flotilla.transport;

import org.jspecify.annotations.NullMarked;
