/** Reads and calls what the Python package {@code flotilla_keras} exports. */
@NullMarked
package io.flotilla.internal.keras;

import org.jspecify.annotations.NullMarked;
