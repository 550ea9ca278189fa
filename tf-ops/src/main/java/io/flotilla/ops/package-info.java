/** The local momentum update in its two forms, on the variable's own device. */
@NullMarked
package io.flotilla.ops;

import org.jspecify.annotations.NullMarked;
