/** Addresses, ports and paths: where a worker listens, and what the way to a peer carries. */
@NullMarked
package io.flotilla.transport.internal.net;

import org.jspecify.annotations.NullMarked;
