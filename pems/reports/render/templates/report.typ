// Everything shown comes from content.json as strings, so users' text is never read as markup.
#let report = json("content.json")
#let ink = rgb("#1f2933")
#let soft = rgb("#56606b")
#let rule = 0.4pt + rgb("#cfd4d9")
#let tones = (good: rgb("#0a6b3d"), bad: rgb("#b3261e"), warn: rgb("#8a5a00"), muted: rgb("#66707b"), plain: ink)
#let washes = (good: rgb("#e9f6ee"), bad: rgb("#fdecea"), warn: rgb("#fff5dc"))
#let grey = rgb("#f1f3f5")

#set document(title: report.title)
#set text(font: ("Libertinus Serif", "DejaVu Sans"), size: 10.5pt, fill: ink, lang: "en", number-width: "tabular")
#set page(
  paper: "us-letter",
  margin: (x: 0.75in, y: 0.85in),
  header: context {
    set text(8.5pt, fill: soft)
    grid(
      columns: (1fr, auto),
      gutter: 1em,
      if here().page() > 1 { (report.title, report.subtitle).filter(part => part != "").join(" · ") },
      if report.simulated { text(fill: tones.warn, weight: "bold")[Simulated data: this is not a real unit] },
    )
  },
  footer: context text(8.5pt, fill: soft)[#report.made #h(1fr) Page #counter(page).display("1 of 1", both: true)],
)
#show heading.where(level: 1): it => block(width: 100%, above: 1.5em, below: 0.8em, inset: (bottom: 4pt), stroke: (bottom: 0.6pt + soft), sticky: true, text(13.5pt, it.body))
#show heading.where(level: 2): set text(11pt)
#show "d̄": overline(offset: -0.8em, stroke: 0.4pt, evade: false)[d]
// Historian tags can be longer than their column.
#show regex("[A-Za-z0-9_.:/]{28,}"): it => if it.text.match(regex("^[0-9a-f]+$")) != none { it } else { it.text.clusters().map(box).join() }

#let cell(value) = if type(value) == str { value } else if value.tone == "blank" { highlight(fill: rgb("#fff3a3"), value.text) } else { text(fill: tones.at(value.tone), weight: "bold", value.text) }
#let clause(words) = text(8.5pt, fill: soft, weight: "regular", words)
#let caption(words) = text(9pt, fill: soft, words)

#let draw-table(b) = {
  let kinds = b.align.clusters()
  let size = if kinds.len() > 10 { 8pt } else if kinds.len() > 7 { 9pt } else { 9.5pt }
  let pad = if kinds.len() > 10 { 3pt } else if kinds.len() > 7 { 4.5pt } else { 5.5pt }
  let last = kinds.len() - 1
  let stretchy = "w" in kinds
  set text(size)
  // Spare width is shared out evenly, unless a column is meant to take it.
  let shown(extra, widths) = table(
    columns: widths,
    stroke: (_, _) => if b.form { rule } else { (bottom: rule) },
    inset: (x, _) => (left: if x == 0 { pad } else { pad + extra }, right: if x == last { pad } else { pad + extra }, y: if b.form { 6pt } else { 3.4pt }),
    fill: (_, y) => if y == 0 { grey },
    align: (x, y) => (if kinds.at(x) == "r" { right } else { left }) + (if y == 0 { bottom } else { top }),
    table.header(..b.header.map(strong)),
    ..b.rows.enumerate().map(((y, row)) => row.zip(kinds).map(((value, kind)) => table.cell(breakable: type(value) == str and value.len() > 600, {
      set text(fill: tones.muted, style: "italic") if y in b.muted
      if kind == "c" { text(7.5pt, font: "DejaVu Sans Mono", cell(value)) } else { cell(value) }
      if b.form and value == "" { hide[0] }
    }))).flatten(),
  )
  let long = b.rows.len() > 8 or b.rows.flatten().any(value => type(value) == str and value.len() > 500)
  block(breakable: long, sticky: b.caption != "" and not long, layout(room => {
    let widths = kinds.map(kind => if kind == "w" { 1fr } else { auto })
    if stretchy {
      // A column of names gives way before the text beside it does.
      let widest(x) = calc.max(0pt, ..b.rows.map(row => measure(cell(row.at(x))).width))
      shown(0pt, widths.enumerate().map(((x, w)) => if kinds.at(x) == "l" and widest(x) > room.width * 0.3 { 28% } else { w }))
    } else {
      shown(calc.max(0pt, (room.width - measure(shown(0pt, widths)).width - 0.1pt) / calc.max(2 * last, 1)), widths)
    }
  }))
  if b.caption != "" { block(above: 0.7em, caption(b.caption)) }
}

#let draw(b) = {
  if b.kind == "Banner" {
    block(width: 100%, inset: 11pt, breakable: false, fill: washes.at(b.tone, default: grey), stroke: (left: 4pt + tones.at(b.tone)), grid(
      columns: (auto, 1fr), gutter: 14pt, align: horizon,
      text(19pt, weight: "bold", fill: tones.at(b.tone), b.headline), b.text,
    ))
  } else if b.kind == "Heading" {
    heading(level: 2)[#b.text #h(0.5em) #clause(b.clause)]
  } else if b.kind == "Paragraph" {
    par(text(fill: tones.at(b.tone), b.text))
  } else if b.kind == "Items" {
    (if b.numbered { enum } else { list })(spacing: 0.85em, ..b.rows.map(words => [#words]))
  } else if b.kind == "Facts" {
    grid(columns: (1.65in, 1fr), column-gutter: 8pt, row-gutter: 6.5pt, ..b.rows.map(((name, value)) => (text(fill: soft, name), cell(value))).flatten())
  } else if b.kind == "Table" {
    draw-table(b)
  } else if b.kind == "Steps" {
    set text(9.5pt)
    set table.cell(breakable: false)
    table(
      columns: (1.85in, 1fr, auto), stroke: (_, _) => (y: rule), inset: (x: 4.5pt, y: 4pt), align: (left, left, right + bottom),
      ..b.rows.map(step => (
        [#step.name \ #clause(step.clause)],
        (if step.formula != "" { text(fill: soft, step.formula) }, if step.filled != "" { step.filled }).filter(part => part != none).join(linebreak()),
        cell(step.result),
      )).flatten(),
    )
  } else if b.kind == "Plot" {
    block(breakable: false, {
      image(b.source, width: 100%, alt: b.caption)
      block(above: 0.4em, caption[*Figure #b.number.* #b.caption])
    })
  }
}

#block(below: 0.9em, text(20pt, weight: "bold", report.title))
#if report.subtitle != "" { block(text(13pt, fill: soft, report.subtitle)) }
#for b in report.opening { draw(b) }
#for (number, section) in report.sections.enumerate(start: 1) {
  if section.new_page { pagebreak(weak: true) }
  heading(level: 1)[#number. #section.title #h(0.5em) #clause(section.clause)]
  for b in section.blocks { draw(b) }
}
