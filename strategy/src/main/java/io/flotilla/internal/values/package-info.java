/** Collectives of the user's own numbers, arrays and tensors. */
@NullMarked
package io.flotilla.internal.values;

import org.jspecify.annotations.NullMarked;
