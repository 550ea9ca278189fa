/** One worker's copy of the model, and the ops and the handler by which a round replaces it. */
@NullMarked
package io.flotilla.internal.replica;

import org.jspecify.annotations.NullMarked;
