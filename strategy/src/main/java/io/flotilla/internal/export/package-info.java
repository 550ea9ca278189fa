/** Writes SavedModels that load without Flotilla. */
@NullMarked
package io.flotilla.internal.export;

import org.jspecify.annotations.NullMarked;
