/** Nothing in or below this package is public API. */
@NullMarked
package io.flotilla.internal;

import org.jspecify.annotations.NullMarked;
