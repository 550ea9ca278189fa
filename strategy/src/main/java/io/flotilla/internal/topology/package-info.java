/** Mixing matrices: making, checking and measuring them. */
@NullMarked
package io.flotilla.internal.topology;

import org.jspecify.annotations.NullMarked;
