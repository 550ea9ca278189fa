/** The {@code tcp} transport: one non-blocking connection for each link. */
@NullMarked
package io.flotilla.transport.internal.tcp;

import org.jspecify.annotations.NullMarked;
