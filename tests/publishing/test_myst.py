"""Roles and labels are found where MyST means them, and nowhere else."""

from epilib.publishing import myst

PAGE = """\
(sec-top)=
# Title with {a}`1`

Text {a}`2`, ``quoted {a}`no` `` and a role {a}`over
two` lines.

    indented {a}`no`

~~~python
{a}`no`
:name: no
~~~

| x | y |
| --- | --- |
| {a}`3` | {a}`4` |

::::{table} A caption with {a}`5`
:name: table

- item

  ```{glue:figure} picture
  :name: figure

  Nested {a}`6`.
  ```

```{code-block} python
"{a}`no`"
```
::::

$$
x
$$ (equation)
"""


def test_roles():
    changed = myst.replace_roles(
        PAGE, lambda role, target: None if target == "1" else f"<{target}>"
    )
    expected = PAGE.replace("{a}`over\ntwo`", "<over two>")
    for number in "23456":
        expected = expected.replace(f"{{a}}`{number}`", f"<{number}>")
    assert changed == expected


def test_labels():
    labels = [block.label for block in myst.all_blocks(PAGE) if block.label]
    assert labels == ["sec-top", "table", "figure", "equation"]
