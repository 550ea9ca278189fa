/** The exchange op, which hands tensors to Java from inside a graph run. Not public API. */
@NullMarked
package io.flotilla.ops.internal;

import org.jspecify.annotations.NullMarked;
