/** How a worker ends: by finishing, by crashing, or by stopping for a signal or a request. */
@NullMarked
package io.flotilla.internal.lifecycle;

import org.jspecify.annotations.NullMarked;
