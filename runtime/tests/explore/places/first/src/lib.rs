with!(cell, |c| c.value += 1)
