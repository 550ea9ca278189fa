/**
 * The extension point for moving bytes between workers: {@link io.flotilla.transport.Transport}.
 */
@NullMarked
package io.flotilla.transport;

import org.jspecify.annotations.NullMarked;
