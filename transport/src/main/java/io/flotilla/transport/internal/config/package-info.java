/** A worker's settings: from code, from {@code FLOTILLA_*} variables and from launchers. */
@NullMarked
package io.flotilla.transport.internal.config;

import org.jspecify.annotations.NullMarked;
