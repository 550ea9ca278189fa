/** The kernel's UDP offloads and TCP timers, which Java's socket options do not reach. */
@NullMarked
package io.flotilla.transport.internal.offload;

import org.jspecify.annotations.NullMarked;
